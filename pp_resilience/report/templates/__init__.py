"""Templates, styles and the script of the page. A package, so that wheels carry them."""
