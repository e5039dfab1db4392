"""The members of a zip archive, which is what .npz and .xlsx files are."""

from io import BytesIO
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from graphrecover.io.limits import check_bytes
from graphrecover.io.source import Source, refusing_damage


def members(source: Source) -> dict[str, bytes]:
    """The content of each member, within the limit on decompression."""
    with refusing_damage("zip"), ZipFile(BytesIO(source.data)) as archive:
        entries = archive.infolist()
        check_bytes(sum(entry.file_size for entry in entries), source.stored)
        # Only deflate can be told to stop at the declared size.
        if any(entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for entry in entries):
            raise ValueError("its method of compression is not deflate")
        # Asking for one byte more reaches the end, where the checksum is compared.
        return {entry.filename: archive.open(entry).read(entry.file_size + 1) for entry in entries}
