"""What a GIS needs beside the rasters: styles, a backdrop, tables of zones and polygons."""
