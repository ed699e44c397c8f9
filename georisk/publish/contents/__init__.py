"""What goes into the results: one module for each subject, which adds its maps, layers, tables and text."""
