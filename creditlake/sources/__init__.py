"""Files in; typed Polars frames out. `readers` find the cells, and `formats` say what they mean."""
