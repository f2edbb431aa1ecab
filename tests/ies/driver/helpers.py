def bowl(x):
    return ((x - 3.0) ** 2).sum(-1)


def logged(fun, calls):
    return lambda x: calls.append(plain(x)) or fun(x)


def plain(x):
    return dict(x) if isinstance(x, dict) else x.tolist()


def summary(result):
    return {**result, "x": plain(result.x)}


def failing(fun, calls, after, error=KeyboardInterrupt):
    """Logs its calls, and raises once there are so many."""

    def wrapped(x):
        if len(calls) == after:
            raise error
        return logged(fun, calls)(x)

    return wrapped
