"""fogmarket's programs, kept running between tests, as starting them takes seconds."""

from fogmarket.sandbox.programs import launch
from fogmarket.sandbox.scheduling import start_scheduler


class Residents:
    def __init__(self, cluster):
        self.cluster = cluster
        self.operator = self.extender = None
        self._processes = []
        self._read = {}

    def start(self, *, with_the_operator=True):
        is_running = self._processes and all(process.alive for process in self._processes)
        if not (is_running and with_the_operator == bool(self.operator)):
            self.stop()
            self.operator = launch(self.cluster, "run", "--verbose") if with_the_operator else None
            self.extender = start_scheduler(self.cluster)
            self._processes = self.cluster.release_spawned()
        if self.operator:
            self.operator.once_ready()

    def restart_operator(self):
        self.operator.process.kill()
        self._processes.remove(self.operator.process)
        self.operator = launch(self.cluster, "run", "--verbose")
        self._processes += self.cluster.release_spawned()
        self.operator.once_ready()

    def knows_services(self):
        return "fogmarket_service_enforced{" in self.operator.fetch("/metrics")[1]

    def stop(self):
        while self._processes:
            self._processes.pop().kill()

    def new_log(self):
        parts = []
        for server in (self.operator, self.extender):
            path = server.process.log_path
            text = path.read_text()
            parts.append(text[self._read.get(path, 0) :])
            self._read[path] = len(text)
        return "\n".join(parts)
