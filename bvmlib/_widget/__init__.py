"""The slider: `explore`.

`sweeps` computes what is shown, `picture` draws it and `status` puts it in words. `controls` wires
them to ipywidgets, and `page` to a page that needs no kernel.
"""
