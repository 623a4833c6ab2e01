"""The one error that these packages raise for what they are given."""


class ProblemError(ValueError):
    """The problem cannot be solved as it is stated. The message is fit to show to a user."""
