"""The result files of other models: HEC-RAS, SFINCS and ADCIRC."""
