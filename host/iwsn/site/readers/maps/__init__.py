"""Maps and drawings, which hold layers of shapes: DXF, KML, GeoJSON and GIS files."""
