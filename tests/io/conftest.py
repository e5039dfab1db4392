import pytest
import scipy.sparse as sp


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to a file, and gives its path."""

    def write(content, name="file.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def edges_of():
    """Gives a graph's weights by pair, with the two ids as text and in order."""

    def edges(graph):
        upper, ids = sp.triu(graph.adjacency, format="coo"), list(map(str, graph.nodes))
        return {
            tuple(sorted([ids[row], ids[column]])): weight
            for row, column, weight in zip(upper.row, upper.col, upper.data, strict=True)
        }

    return edges
