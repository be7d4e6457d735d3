"""Charts of results. Each result draws them with ``plot(ax=None, **options)``.

=====================  ========================================================================
Result                 Options
=====================  ========================================================================
`IcCurve`              ``peaks``, ``band``, ``plateaus``, ``signed``, and line options
`DvCurve`              ``peaks``, and the options of a matplotlib line, such as ``color``
`ThermalCurve`         ``kind`` (``"dtdv"``, ``"dtdt"``), and line options
`Comparison`           ``methods``
`Analysis`, `Results`  ``kind`` (``"curves"``, ``"dvdq"``, ``"voltage"``, ``"map"``, ``"dtdv"``,
                       ``"dtdt"``, ``"peaks"``, ``"dvdq_peaks"``, ``"plateaus"``,
                       ``"capacity"``, ``"efficiency"``), ``cell``, ``direction``, ``cycles``,
                       ``unit``; for curves ``most``, ``peaks``, ``signed``, ``colorbar``,
                       ``cmap``; for dV/dQ ``align``; for a value against the cycle ``y``
`Predictions`          ``cell``
`Validation`           ``kind`` (``"life"``, ``"parity"``, ``"errors"``), ``cell``
`DegradationModes`     ``kind`` (``"life"``, ``"fit"``), ``cell``; for the fit ``cycle``
=====================  ========================================================================

Examples
--------
>>> import fastica as fi
>>> from matplotlib.figure import Figure
>>> result = fi.analyze(fi.simulate.fleet(cells=1, cycles=5).records)
>>> result.plot(ax=Figure().subplots(), kind="peaks").get_ylabel()
'Peak voltage (V)'
"""
