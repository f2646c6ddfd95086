"""The functions that the study files name."""

import os

import surrel as sr

LOAD = sr.Gumbel(mean=1, std=0.2)


def called(name):
    with open(os.environ["CALLS"], "a") as calls:
        calls.write(name + "\n")


def plain(a):
    called("study_function")
    return a


def reads_load(a):
    called("study_distribution")
    return a + LOAD.mean


def of_arrays(a, fc, ground):
    called("study_field")
    return a + fc.min() - abs(ground).max()
