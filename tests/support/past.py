"""Asking an offline run about the past, as the API would."""

import json

from sketchd.pipeline.query import pasts
from sketchd.serve.parameters import Question
from sketchd.serve.past import finish
from sketchd.serve.ranges import answering


def past_of(run, settled=True):
    if settled:
        run.offline.report(details=False)  # which marks the records as read to their end
    return pasts(run.pipeline)


def ask(run, monitor, **question):
    question = Question(**{name: str(value) for name, value in question.items()})
    return json.loads(finish(answering(past_of(run), monitor, question)))
