"""Sphinx's settings. `python book/build.py` gathers the pages and calls it."""

project = html_title = "bvm-workbook"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

nb_execution_mode = "off"  # the book shows the committed outputs, which nbval has checked
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"  # docstrings mark code as Markdown does
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar, napoleon_use_param = True, False

html_theme = "sphinx_book_theme"
html_theme_options = {
    "home_page_in_toc": True,
    "use_download_button": False,
    "navbar_persistent": [],  # the sidebar has the search already
}
html_static_path = ["book.css"]
html_css_files = ["book.css"]
html_copy_source = html_show_copyright = False
author = ""
