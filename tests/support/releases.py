"""Files as earlier releases wrote them."""

import hashlib
import json

from setupsim.fs.observations import signature
from tests.support.trees import make


def write_earlier_notes(file, topic, about, text):
    """Write the `notes` file of 1dedfcf, with one manual's note, which then had five fields."""
    value = json.dumps({f"{topic}/{about.name}": [signature(str(about)), json.loads(text)[:5]]}).encode()
    index = json.dumps({str(about.parent): [0, len(value), hashlib.sha1(value).hexdigest()]}).encode()
    seal = hashlib.sha1(b"setupsim notes 1" + index).digest()
    make(file.parent, {file.name: seal + len(index).to_bytes(8) + index + value})
