"""A question of every kind for the `trial` fixture."""

import cpcscreen

QUESTIONS = {
    "number": {"response": "size"},
    "two groups": {"response": "status", "contrast": ["ill", "well"]},
    "groups": {"response": "stage"},
    "time": {"response": "years", "event": "died"},
    "subjects": {"response": "status", "contrast": ["ill", "well"], "subject": "patient"},
    "groups in subjects": {"response": "stage", "subject": "patient"},
}


def ask(trial, question, **changes):
    options = {"covariates": ["age", "sex"], "method": "composite", **QUESTIONS.get(question, {}), **changes}
    return cpcscreen.screen(trial[0], samples=trial[1], **options)


def by_feature(result):
    return result.table.set_index("feature").sort_index()
