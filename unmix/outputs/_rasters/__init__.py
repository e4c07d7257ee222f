"""Maps as GeoTIFF, ENVI and NetCDF, with their QGIS styles."""
