"""Markdown tables, and the figures in them."""

from collections.abc import Iterable, Sequence
from statistics import geometric_mean

from bench.isolation import Record


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A section with one table; nothing if it has no rows."""
    body = [[str(cell) for cell in row] for row in rows]
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body)]
    return "\n".join([f"## {title}", "", *lines]) if body else ""


def sections(*parts: str) -> str:
    return "\n\n".join(part for part in parts if part)


def figure(value: float) -> str:
    """Three significant digits, without an exponent on large numbers."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def marked(text: str, met: bool) -> str:
    return text if met else f"**{text}, missed**"


def at_most(value: float, target: float, censored: bool = False) -> str:
    """A figure beside its target. A censored one is only known to be at least `value`."""
    text = f"{'> ' * censored}{figure(value)} (≤ {target:g})"
    return marked(text, value <= target and not censored)


def at_least(value: float, target: float, censored: bool = False) -> str:
    return marked(f"{'> ' * censored}{figure(value)} (≥ {target:g})", value >= target)


def timing(result: Record, unit: float = 1) -> str:
    """A measurement's seconds over `unit`; one that was stopped would have taken longer."""
    return f"{'> ' * ('stopped' in result)}{figure(result['seconds'] / unit)}"


def mean_ratio(pairs: Iterable[tuple[Record, Record]], key: str = "seconds") -> float:
    return geometric_mean(top[key] / bottom[key] for top, bottom in pairs)


def provenance(records: list[Record]) -> str:
    """Each machine and set of versions that the records come from, and their commits."""
    commits: dict[str, set[str]] = {}
    for machine in (record["environment"] for record in records):
        versions = ", ".join(f"{name} {number}" for name, number in machine["versions"].items())
        threads = " ".join(f"{name}={count}" for name, count in machine["threads"].items())
        text = (
            f"{machine['processor']}, {machine['cores']} cores, {machine['memory_gb']} GB, "
            f"{machine['system']}; {threads}; {versions}"
        )
        commits.setdefault(text, set()).add(machine["commit"])
    return "\n\n".join(f"{text}; commit {', '.join(sorted(own))}." for text, own in commits.items())
