"""ROS 2 nodes that hold no TTIR code, and print one line for each thing that they achieve or lose.

    node.py describe       what this installation has
    node.py peer NAME      publishes and subscribes to /chatter
    node.py talker NAME    only publishes to /chatter, with samples of about 1,100 bytes
    node.py listener NAME  only subscribes to it
    node.py server NAME    a peer that also has a service, an action and a parameter
    node.py client NAME    a peer that keeps using those of the node "server"
    node.py viewer NAME    keeps listing the graph, and has no topic of its own
    node.py census NAME    keeps making every graph call, and prints the answers when they change
    node.py composed NAME  a lifecycle node, and in its process one with no parameter services; SIGUSR1 adds or removes a publisher
"""

import ctypes
import signal
import sys
import time

import rclpy
from ament_index_python import get_resources
from rclpy.node import Node
from std_msgs.msg import String

PERIOD = 0.25
DEPTH = 400


def say(*words):
    print(*words, flush=True)


def describe():
    for name in get_resources("rmw_typesupport"):
        say("rmw", name)
    if hasattr(ctypes.CDLL("librcl.so"), "rcl_get_automatic_discovery_range"):
        say("ranges")


class Peer(Node):
    talks, listens, size = True, True, 0

    def __init__(self, name):
        super().__init__(name)
        self.sent, self.readers = 0, 0
        self.last = {}
        offered, requested = self.match_events()
        if self.talks:
            self.publisher = self.create_publisher(String, "chatter", DEPTH, event_callbacks=offered)
            self.create_timer(PERIOD, self.talk)
        if self.listens:
            self.create_subscription(String, "chatter", self.hear, DEPTH, event_callbacks=requested)

    @staticmethod
    def match_events():
        """Humble has no such events. There a lost match shows only in the count of readers, or as a gap."""
        try:
            from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
        except ImportError:
            return None, None

        def matched(status):
            if status.current_count < status.total_count:
                say("fault: unmatched,", status.current_count, "left of", status.total_count)

        return PublisherEventCallbacks(matched=matched), SubscriptionEventCallbacks(matched=matched)

    def talk(self):
        readers = self.publisher.get_subscription_count()
        if readers < self.readers:
            say("fault: the readers fell from", self.readers, "to", readers)
        self.readers = readers
        self.sent += 1
        self.publisher.publish(String(data=f"{self.get_name()} {self.sent}".ljust(self.size)))

    def hear(self, message):
        sender, number = message.data.split()
        number = int(number)
        if self.last.get(sender, number - 1) != number - 1:
            say("fault: sample", number, "of", sender, "follows", self.last[sender])
        self.last[sender] = number
        say("heard", sender)


class Talker(Peer):
    listens, size = False, 1100


class Listener(Peer):
    talks = False


class Server(Peer):
    def __init__(self, name):
        from example_interfaces.action import Fibonacci
        from example_interfaces.srv import AddTwoInts
        from rclpy.action import ActionServer

        def add(request, response):
            response.sum = request.a + request.b
            return response

        def count(goal):
            sequence = [0, 1]
            while len(sequence) < goal.request.order:
                sequence.append(sum(sequence[-2:]))
                goal.publish_feedback(Fibonacci.Feedback(sequence=sequence))
            goal.succeed()
            return Fibonacci.Result(sequence=sequence)

        super().__init__(name)
        self.declare_parameter("speed", 0)
        self.create_service(AddTwoInts, "add", add)
        self.action = ActionServer(self, Fibonacci, "count", count)


class Client(Peer):
    def answer(self, future):
        """None if it takes too long: ROS 2 can lose a first reply while the server has yet to match the client."""
        rclpy.spin_until_future_complete(self, future, timeout_sec=3)
        return future.result()

    def call(self, client, request):
        return self.answer(client.call_async(request)) if client.service_is_ready() else None

    def run(self):
        from example_interfaces.action import Fibonacci
        from example_interfaces.srv import AddTwoInts
        from rcl_interfaces.msg import ParameterEvent
        from rcl_interfaces.srv import GetParameters, SetParameters
        from rclpy.action import ActionClient
        from rclpy.parameter import Parameter
        from rclpy.task import Future

        def changed(event):
            if event.node == "/server" and event.changed_parameters:
                say("parameter_event", event.changed_parameters[0].name)

        add = self.create_client(AddTwoInts, "add")
        setter = self.create_client(SetParameters, "server/set_parameters")
        getter = self.create_client(GetParameters, "server/get_parameters")
        action = ActionClient(self, Fibonacci, "count")
        self.create_subscription(ParameterEvent, "parameter_events", changed, DEPTH)
        speed = 0
        while True:
            if reply := self.call(add, AddTwoInts.Request(a=2, b=3)):
                say("sum", reply.sum)

            speed += 1
            if self.call(setter, SetParameters.Request(parameters=[Parameter("speed", value=speed).to_parameter_msg()])):
                if reply := self.call(getter, GetParameters.Request(names=["speed"])):
                    say("parameter", "kept" if reply.values[0].integer_value == speed else "lost")

            if action.server_is_ready():
                goal = self.answer(action.send_goal_async(Fibonacci.Goal(order=6), lambda _: say("feedback")))
                if goal and (reply := self.answer(goal.get_result_async())):
                    say("result", *reply.result.sequence)

            if "server" in self.get_node_names():
                say("node server")
            rclpy.spin_until_future_complete(self, Future(), timeout_sec=4 * PERIOD)


class Viewer(Node):
    def __init__(self, name):
        super().__init__(name)
        self.create_timer(4 * PERIOD, self.look)

    def look(self):
        for name in self.get_node_names():
            say("node", name)
        for name, _ in self.get_topic_names_and_types():
            say("topic", name)
        for name, _ in self.get_service_names_and_types():
            say("service", name)


class Census(Node):
    def __init__(self, name):
        super().__init__(name)
        self.answers = None
        self.create_timer(PERIOD / 2, self.take)

    def take(self):
        try:
            answers = sorted(self.ask())
        except RuntimeError:
            return  # A node has left between two calls.
        if answers != self.answers:
            self.answers = answers
            say(f"census from {time.time_ns()}\n" + "\n".join(answers) + "\ncensus over")

    def ask(self):
        from rclpy import action

        for name, space, enclave in self.get_node_names_and_namespaces_with_enclaves():
            yield f"enclave of {space} {name}: {enclave}"
            for kind in "publisher", "subscriber", "service", "client":
                for entry in getattr(self, f"get_{kind}_names_and_types_by_node")(name, space):
                    yield f"{kind} of {space} {name}: {entry}"
            for kind in "server", "client":
                for entry in getattr(action, f"get_action_{kind}_names_and_types_by_node")(self, name, space):
                    yield f"action {kind} of {space} {name}: {entry}"
        for entry in action.get_action_names_and_types(self):
            yield f"action {entry}"
        for entry in self.get_topic_names_and_types(no_demangle=True):
            yield f"DDS topic {entry}"
        for service, types in self.get_service_names_and_types():
            counts = hasattr(self, "count_services") and (self.count_services(service), self.count_clients(service))
            yield f"service {service} {types} {counts}"
        for topic, types in self.get_topic_names_and_types():
            yield f"topic {topic} {types} {self.count_publishers(topic)} {self.count_subscribers(topic)}"
            for e in self.get_publishers_info_by_topic(topic) + self.get_subscriptions_info_by_topic(topic):
                yield f"endpoint on {topic}: " + " ".join(line for line in str(e).splitlines() if not line.startswith("GID"))


def compose(name):
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.lifecycle import LifecycleNode

    quiet = Node("quiet", namespace="arm", start_parameter_services=False)
    state = quiet.create_publisher(String, "state", 1)
    quiet.create_timer(PERIOD, lambda: state.publish(String(data="idle")))
    executor = SingleThreadedExecutor()
    executor.add_node(quiet)
    executor.add_node(LifecycleNode(name, namespace="arm"))
    toggles, extra = [], None
    signal.signal(signal.SIGUSR1, lambda *_: toggles.append(True))
    say("ready")
    while True:
        executor.spin_once(PERIOD / 10)
        while toggles and toggles.pop():
            if extra:
                quiet.destroy_publisher(extra)
            extra = None if extra else quiet.create_publisher(String, "extra", 1)


def main(role, name=None):
    if role == "describe":
        return describe()
    rclpy.init()
    if role == "client":
        return Client(name).run()
    if role == "composed":
        return compose(name)
    roles = {"peer": Peer, "talker": Talker, "listener": Listener, "server": Server, "viewer": Viewer, "census": Census}
    return rclpy.spin(roles[role](name))


main(*sys.argv[1:])
