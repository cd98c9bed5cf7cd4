"""Writers of other programs' formats: CSV, GeoJSON, GeoTIFF, NetCDF, pictures, plans and reports."""
