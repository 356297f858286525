"""`bvm-workbook`: running notebooks, and making a working copy of them."""
