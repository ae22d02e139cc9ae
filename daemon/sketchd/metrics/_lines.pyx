"""The lines of the text format."""

from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_Resize
from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.string cimport memcpy


def label_texts(list samples):
    """What stands between each sample's name and its number."""
    cdef bytearray line = bytearray(256)
    cdef Py_ssize_t size
    texts = []
    for sample in samples:
        size = 0
        for name, value in sample.labels.items():
            size = put(line, size, c',' if size else c'{', name, c'=')
            size = put(line, size, c'"', value, c'"')
        size = put(line, size, c'}', "", c' ') if size else 0
        texts.append(PyByteArray_AS_STRING(line)[:size] if size else b" ")
    return texts


cdef Py_ssize_t put(bytearray line, Py_ssize_t at, char before, text, char after) except -1:
    """Write a text, escaped, between two characters. Returns the line's new size."""
    cdef const char *utf8
    cdef Py_ssize_t i, size
    try:
        utf8 = PyUnicode_AsUTF8AndSize(text, &size)
    except UnicodeEncodeError:
        return put(line, at, before, text.encode(errors="backslashreplace").decode(), after)
    if at + 2 * size + 2 > len(line):
        PyByteArray_Resize(line, 2 * (at + size + 1))
    cdef char *out = PyByteArray_AS_STRING(line)
    out[at] = before
    for i in range(size):
        at += 1
        if utf8[i] in b'"\\\n':
            out[at] = c'\\'
            at += 1
        out[at] = c'n' if utf8[i] == c'\n' else utf8[i]
    out[at + 1] = after
    return at + 2


def lines(bytes name not None, list series not None, bytes numbers not None):
    """A line for each of ``label_texts``. Each has its number, and then a comma, in ``numbers``."""
    if numbers.count(b",") != len(series):
        raise ValueError("each series needs one number")
    result = bytearray(len(series) * len(name) + sum(map(len, series)) + len(numbers))
    cdef char *out = PyByteArray_AS_STRING(result)
    cdef const char *number = numbers
    cdef bytes labels
    for labels in series:
        memcpy(out, <const char *>name, len(name))
        memcpy(out + len(name), <const char *>labels, len(labels))
        out += len(name) + len(labels)
        while number[0] != c',':
            out[0] = number[0]
            out, number = out + 1, number + 1
        out[0] = c'\n'
        out, number = out + 1, number + 1
    return result
