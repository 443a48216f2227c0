"""Our inference for models fitted by other packages."""
