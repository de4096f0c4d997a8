"""Stage one: what is worth tracking in a scan.

Takes a `Scan`. Gives its edge and plane `Features`, and the thinned cloud that mapping takes.
Read `features.py` first.
"""

from ssl_slam.core.features.features import Extraction, FeatureParams, Features, extract

__all__ = ["Extraction", "FeatureParams", "Features", "extract"]
