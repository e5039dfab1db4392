"""The table of SDP backends."""

from graphrecover.interfaces import SdpBackend
from graphrecover.linalg.registry import Registry
from graphrecover.proofs.guarantees.spectral import Spectral

SDP_BACKENDS: Registry[SdpBackend] = Registry(
    "sdp",
    SdpBackend,
    "graphrecover.sdp",
    {
        "spectral": "graphrecover.proofs.guarantees.spectral:Spectral",
        "clarabel": "graphrecover_backends:Clarabel",
        "scs": "graphrecover_backends:Scs",
        "mosek": "graphrecover_backends:Mosek",
    },
)


def named_backend(sdp: object) -> SdpBackend | None:
    """The conic backend that the user asks for; None stands for the spectral search."""
    backend = None if isinstance(sdp, str) and sdp == "auto" else SDP_BACKENDS.get(sdp)
    return None if type(backend) is Spectral else backend
