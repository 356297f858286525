"""A pytest plugin, loaded before nbval, that saves every test process several seconds."""

import sys

# nbval imports jsonschema, which builds this optional parser of addresses at once if it can.
sys.modules.setdefault("rfc3987_syntax", None)
