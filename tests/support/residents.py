"""fogmarket's programs, kept running between tests, as starting them takes seconds."""

from fogmarket.api.names import ENROLL_WEBHOOK
from fogmarket.sandbox.programs import launch
from fogmarket.sandbox.scheduling import start_scheduler


class Residents:
    def __init__(self, cluster):
        self.cluster = cluster
        self.operator = self.extender = None
        self.processes = []
        self._read = {}
        self._webhook = None

    def start(self, *, with_the_operator=True, admission=False):
        is_running = self.processes and all(process.alive for process in self.processes)
        is_same = (with_the_operator, admission) == (bool(self.operator), bool(self._webhook))
        if is_running and is_same and admission:
            self.cluster.apply([self._webhook])
        elif not (is_running and is_same):
            self.stop()
            self.operator = launch(self.cluster, "run", "--verbose") if with_the_operator else None
            self.extender = start_scheduler(self.cluster, admission=admission)
            self._webhook = self.cluster.get("MutatingWebhookConfiguration", ENROLL_WEBHOOK)
            self.processes = self.cluster.release_spawned()
        if self.operator:
            self.operator.once_ready()

    def restart_operator(self):
        self.operator.process.kill()
        self.processes.remove(self.operator.process)
        self.operator = launch(self.cluster, "run", "--verbose")
        self.processes += self.cluster.release_spawned()
        self.operator.once_ready()

    def knows_services(self):
        return "fogmarket_service_enforced{" in self.operator.fetch("/metrics")[1]

    def stop(self):
        while self.processes:
            self.processes.pop().kill()

    def new_log(self):
        parts = []
        for server in (self.operator, self.extender):
            path = server.process.log_path
            text = path.read_text()
            parts.append(text[self._read.get(path, 0) :])
            self._read[path] = len(text)
        return "\n".join(parts)
