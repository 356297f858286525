"""Arrays and labels in, figures out.

Nothing here knows of data, rules or results. Importing this package loads matplotlib, so the
numerical packages import it only when they are asked to draw.
"""
