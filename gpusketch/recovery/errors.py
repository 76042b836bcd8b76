"""The error of a sketch that cannot give an exact answer."""


class RecoveryError(RuntimeError):
    """The sketch cannot give an exact answer for this stream. It is unchanged."""


RecoveryError.__module__ = "gpusketch"
