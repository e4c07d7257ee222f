"""What our own writers gain over those of GDAL and zarr."""
