"""The virtual clock, with sized pods that are made and resized at once."""

from copy import deepcopy
from dataclasses import replace

from fogmarket.acting.actions import Annotate, Create, Delete, ResizeInPlace
from fogmarket.records.bodies import key_of
from fogmarket.records.pods import read_pod
from tests.support.simulation import Simulation


class SizedSimulation(Simulation):
    def __init__(self, *objects):
        self._bodies = {}
        super().__init__(*objects)

    def carry_out(self, action):
        if isinstance(action, Create):
            self._bodies[key_of(action.body)] = deepcopy(action.body)
            self.add(read_pod(action.body))
        elif isinstance(action, Delete):
            del self.records["Pod"][action.pod.key]
        elif isinstance(action, ResizeInPlace):
            (container,) = action.patch["spec"]["containers"]
            self._edit(action.pod, action.annotations_first, resources=container["resources"])
        elif isinstance(action, Annotate) and action.pod.sizing:
            self._edit(action.pod, action.annotations)
        else:
            super().carry_out(action)

    def _edit(self, pod, annotations, **container):
        body = self._bodies[pod.key]
        body["metadata"]["annotations"] |= annotations
        body["spec"]["containers"][0] |= container
        edited = read_pod(body)
        self.records["Pod"][pod.key] = replace(pod, request=edited.request, sizing=edited.sizing)
