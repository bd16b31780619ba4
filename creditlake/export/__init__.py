"""Models and tables in the forms that other systems take."""
