"""Writes results: GeoTIFFs, a GeoPackage, tables, a QGIS project, a web map and a report."""

__all__: list[str] = []
