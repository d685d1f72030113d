"""Names for the formats that turn up where text is needed, each with what to do about it."""

import re

_UNPACK, _EXPORT = "; unpack it", "; export it as CSV"
_MAP = "; convert it with osm2gmns or OSMnx"
_STARTS = {
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument workbook" + _EXPORT,
    rb"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel 97 or encrypted workbook; save the sheet as .xlsx or CSV",
    rb"\x89HDF": "an HDF5 file, such as a run file or an OMX matrix, and text is needed here",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with `git lfs pull`",
    rb"PAR1\x15": "a Parquet file, and text is needed here",
    rb"SQLite format 3\0": "an SQLite database, and text is needed here",
    rb"\0\0\x27\x0a": "part of a Shapefile; name its .shp file",
    rb"ARROW1\0|FEA1\0": "an Arrow (Feather) file; save it as Parquet or CSV",
    rb"fgb\x03": "a FlatGeobuf file; save it as a GeoPackage",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database" + _EXPORT,
    rb"\0\0\0.\n\tOSMHeader": "an OpenStreetMap PBF file" + _MAP,
    rb"\x93NUMPY": "a NumPy array; save it as OMX or CSV",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file" + _EXPORT,
    rb"\x80[\x02-\x05][\x95}\]c(]": "a Python pickle, which is never opened" + _EXPORT,
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": "an R data file" + _EXPORT,
    rb"<stata_dta>": "a Stata file" + _EXPORT,
    rb"BZh[1-9]1AY": "a bzip2 archive" + _UNPACK,
    rb"\xfd7zXZ": "an xz archive" + _UNPACK,
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive" + _UNPACK,
    rb"7z\xbc\xaf": "a 7-Zip archive" + _UNPACK,
    rb"Rar!\x1a": "a RAR archive" + _UNPACK,
    rb".{257}ustar(\0|  \0)": "a tar archive" + _UNPACK,
    rb"%PDF-": "a PDF document, not a table",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a picture, not a table",
}
# Binary formats without a signature that is public.
_SUFFIXES = {
    "aem": "an AequilibraE matrix; export it as OMX",
    "mtx": "a TransCAD matrix; export it as OMX",
    "mat": "a Cube matrix; export it as OMX",
    "net": "a Cube network; export it as a Shapefile",
    "dbd": "a TransCAD layer; export it as a Shapefile",
    "ver": "a Visum version; export its links as a Shapefile",
    "bin": "a binary table, as TransCAD and TAPLite write" + _EXPORT,
}
_ROOTS = {
    "osm": "OpenStreetMap XML" + _MAP,
    "net": "a SUMO network in XML; export its links as CSV or as a GIS layer",
    "network": "a MATSim network in XML; export its links as CSV or as a GIS layer",
    "kml": "a KML file (XML); save it as a GeoPackage or GeoJSON",
    "html": "a web page (HTML), not the file itself; download the raw file",
    "workbook": "an Excel 2003 XML workbook; save it as .xlsx or CSV",
    "graphml": "GraphML, which holds a network, and a table is needed here",
}


def binary_format(start: bytes, name: str) -> str | None:
    """Return a description, for a message, of a file that is known not to be text, or else None.

    The format is told from the file's first bytes, `start`, or else from the suffix of its `name`.
    """
    signed = (what for sign, what in _STARTS.items() if re.match(sign, start[:600], re.DOTALL))
    return next(signed, _SUFFIXES.get(name.rpartition(".")[2]) if b"\0" in start[:600] else None)


def markup_format(text: str) -> str | None:
    """Return a description, for a message, of a text that is XML or JSON, or else None."""
    start = text[:8192].lstrip()
    if re.match(r"""\{\s*"|\[\s*[{\[]""", start):
        return "JSON, of which only GeoJSON can be read" + _EXPORT
    root = re.search(r"<(?:\w+:)?([A-Za-z_][\w.-]*)[\s>/]", start)
    if root and start.startswith("<") and re.search(r"<\?xml|<!|</|/>", start):
        return _ROOTS.get(root[1].lower(), f"an XML file (<{root[1][:40]}>)" + _EXPORT)
    return None
