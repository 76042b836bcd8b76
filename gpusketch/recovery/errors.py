"""The open failure of a sketch."""


class RecoveryError(RuntimeError):
    """The sketch cannot give an exact answer for this stream. It is unchanged."""


RecoveryError.__module__ = "gpusketch"
