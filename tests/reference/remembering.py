"""A reference is slow, and each instruction set asks it the same question."""

import functools
import hashlib
import pickle


def remembered(function):
    """Like `functools.cache`, but for arrays, lists and dictionaries too."""
    answers = {}

    @functools.wraps(function)
    def answer(*arguments, **keywords):
        question = hashlib.sha256(pickle.dumps((arguments, keywords))).digest()
        if question not in answers:
            answers[question] = function(*arguments, **keywords)
        return answers[question]

    return answer
