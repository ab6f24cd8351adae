"""Sphinx's settings. The pages are plain Markdown."""

project = html_title = "remedcore"
extensions = ["myst_parser"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
smartquotes = False  # or an option would lose one of its dashes
