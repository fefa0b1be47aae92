"""The one exception type."""


class NetworkError(ValueError):
    """A network, order or limit that tnrun refuses. The message names the cause and the mend."""

    __module__ = "tnrun"
