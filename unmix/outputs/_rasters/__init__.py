"""Maps as GeoTIFF, ENVI and NetCDF."""
