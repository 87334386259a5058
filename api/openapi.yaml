openapi: 3.0.3
info:
  title: TTIR
  version: "1"
  description: |
    The REST API of a TTIR repository. Any node answers.

    A node with no leader refuses writes with 503. It still answers lists with what it
    last knew, and marks them with the header `Ttir-Stale`. Answers may gain fields.
security:
  - token: []
  - {}

paths:
  /healthz:
    get:
      operationId: getHealth
      summary: Say that the process answers
      description: HEAD works too.
      security: []
      responses:
        "200": {$ref: "#/components/responses/Health"}
        default: {$ref: "#/components/responses/Problem"}
  /readyz:
    get:
      operationId: getReadiness
      summary: Say whether the node has a leader and a current replica
      description: HEAD works too.
      security: []
      responses:
        "200": {$ref: "#/components/responses/Health"}
        "503": {$ref: "#/components/responses/Problem"}
        default: {$ref: "#/components/responses/Problem"}
  /openapi.yaml:
    get:
      operationId: getDescription
      summary: Get this description
      security: []
      responses:
        "200":
          description: The description.
          content:
            application/yaml: {}
        default: {$ref: "#/components/responses/Problem"}
  /metrics:
    get:
      operationId: getMetrics
      summary: Get the node's Prometheus metrics
      responses:
        "200":
          description: The metrics.
          content:
            text/plain:
              schema: {type: string}
        default: {$ref: "#/components/responses/Problem"}

  /v1/status:
    get:
      operationId: getStatus
      summary: Get the node's role, the cluster's nodes and the counts
      responses:
        "200":
          description: The status.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Status"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/agents:
    get:
      operationId: listAgents
      summary: List the agents that are connected, within their grace period, or have adopted participants
      parameters:
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: Agents, by name.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Agent"}}
                  next: {$ref: "#/components/schemas/Cursor"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/participants:
    get:
      operationId: listParticipants
      summary: List the applications' participants
      parameters:
        - {name: agent, in: query, description: Only this agent's., schema: {type: string}}
        - $ref: "#/components/parameters/domain"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: Participants, by GUID.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Participant"}}
                  next: {$ref: "#/components/schemas/Cursor"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/topics:
    get:
      operationId: listTopics
      summary: List topics with their health
      description: For a tree so large that judging it takes over 100 ms, the answer may be ten times that old.
      parameters:
        - $ref: "#/components/parameters/prefix"
        - $ref: "#/components/parameters/search"
        - $ref: "#/components/parameters/direct"
        - $ref: "#/components/parameters/domain"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: Topics, by name, domain and tag.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Topic"}}
                  next: {$ref: "#/components/schemas/Cursor"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/branches:
    get:
      operationId: listBranches
      summary: List the branches above the selected topics, with their health
      parameters:
        - $ref: "#/components/parameters/prefix"
        - $ref: "#/components/parameters/search"
        - $ref: "#/components/parameters/direct"
        - $ref: "#/components/parameters/domain"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: Branches, by name. Each sums up the selected topics below it.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Branch"}}
                  next: {$ref: "#/components/schemas/Cursor"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/hot-topics:
    get:
      operationId: listHotTopics
      summary: List the topics that cause the most introductions, with the policy that would relieve each
      parameters:
        - $ref: "#/components/parameters/prefix"
        - $ref: "#/components/parameters/search"
        - $ref: "#/components/parameters/domain"
      responses:
        "200":
          description: Up to 1,000 topics, the hottest first.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/HotTopic"}}
                  next: {$ref: "#/components/schemas/Cursor"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/why:
    get:
      operationId: explainTopic
      summary: Give each writer and reader of a topic their verdict
      parameters:
        - {name: topic, in: query, required: true, description: "A DDS topic, or a ROS 2 topic, service or action.", schema: {type: string}}
        - {name: mismatches, in: query, description: Leave out the compatible pairs., schema: {type: boolean}}
        - $ref: "#/components/parameters/domain"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: The endpoints, and a page of the pairs. A topic that nobody uses has neither.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Why"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/graph:
    get:
      operationId: drawGraph
      summary: Say who writes and reads what, folded to a size that can be drawn
      parameters:
        - $ref: "#/components/parameters/prefix"
        - $ref: "#/components/parameters/domain"
        - {name: app, in: query, description: "Only the topics of this application: NAME, NAME@AGENT or a GUID.", schema: {type: string}}
        - {name: host, in: query, description: Only the topics of the applications of this host or agent., schema: {type: string}}
        - {name: builtin, in: query, description: Keep the topics and services that ROS 2 gives every node., schema: {type: boolean}}
        - {name: limit, in: query, description: "The most `apps`, and the most `topics`.", schema: {type: integer, minimum: 4, maximum: 10000, default: 200}}
      responses:
        "200":
          description: The graph. If `app` or `host` selects no application, the answer is 404.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Graph"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/chain:
    get:
      operationId: suggestRoute
      summary: Suggest a route for the shortest chain of topics between two
      parameters:
        - {name: from, in: query, required: true, description: A DDS topic or a ROS 2 name., schema: {type: string}}
        - {name: to, in: query, required: true, description: A DDS topic or a ROS 2 name., schema: {type: string}}
        - $ref: "#/components/parameters/domain"
      responses:
        "200":
          description: The route, which is not stored. If there is no chain, the answer is 404.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Suggestion"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/events:
    get:
      operationId: watchEvents
      summary: Follow changes, as server-sent events
      description: |
        Each event is named by its type, and its data is an `Event`. The first is a `reset`.
        A later `reset` means that events were missed. A comment line ends any 5 s of silence.
      responses:
        "200":
          description: The stream.
          content:
            text/event-stream:
              schema: {$ref: "#/components/schemas/Event"}
        default: {$ref: "#/components/responses/Problem"}

  /v1/routes:
    get:
      operationId: listRoutes
      summary: List the routes with their states
      parameters:
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: Routes, by name.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Route"}}
                  next: {$ref: "#/components/schemas/Cursor"}
        default: {$ref: "#/components/responses/Problem"}
    post:
      operationId: applyRoutes
      summary: Add or replace all the routes in a route file, or none if one is refused
      parameters:
        - $ref: "#/components/parameters/override"
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/literalTopics"
      requestBody:
        required: true
        description: Up to 4 MiB.
        content:
          application/json:
            schema: {$ref: "#/components/schemas/RouteFile"}
          application/yaml:
            schema: {$ref: "#/components/schemas/RouteFile"}
      responses:
        "200":
          description: What became of each route.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Applied"}}
                  next: {$ref: "#/components/schemas/Cursor"}
        "409": {$ref: "#/components/responses/DrainsActive"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/routes/{name}:
    parameters:
      - {name: name, in: path, required: true, schema: {type: string}}
    get:
      operationId: getRoute
      summary: Get a route with each stage's providers
      responses:
        "200": {$ref: "#/components/responses/Route"}
        "404": {$ref: "#/components/responses/Problem"}
        default: {$ref: "#/components/responses/Problem"}
    put:
      operationId: putRoute
      summary: Add (201) or replace (200) one route
      parameters:
        - $ref: "#/components/parameters/override"
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/literalTopics"
      requestBody:
        required: true
        description: Up to 4 MiB. The name may be left out.
        content:
          application/json:
            schema: {$ref: "#/components/schemas/RouteDefinition"}
          application/yaml:
            schema: {$ref: "#/components/schemas/RouteDefinition"}
      responses:
        "200": {$ref: "#/components/responses/Route"}
        "201": {$ref: "#/components/responses/Route"}
        "409": {$ref: "#/components/responses/DrainsActive"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteRoute
      summary: Delete a route
      parameters:
        - $ref: "#/components/parameters/override"
        - $ref: "#/components/parameters/key"
      responses:
        "204": {description: It is deleted.}
        "404": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/DrainsActive"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/drains:
    get:
      operationId: listDrains
      summary: List the active drains
      parameters:
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: Drains, the oldest first.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Drain"}}
                  next: {$ref: "#/components/schemas/Cursor"}
        default: {$ref: "#/components/responses/Problem"}
    post:
      operationId: drain
      summary: Take endpoints out of service, unless a stage would fall below its minimum
      description: With `wait`, the answer comes when the drain is granted or the time is up. Closing the connection gives up the place in the queue.
      parameters:
        - name: Idempotency-Key
          in: header
          description: A retry with the same key gets the drain already granted. Use a new key for each drain.
          schema: {type: string}
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/DrainRequest"}
      responses:
        "200": {$ref: "#/components/responses/Grant"}
        "201": {$ref: "#/components/responses/Grant"}
        "409":
          description: Refused, with the code `blocked` and `blockers`. A dry run is refused in the same way.
          content:
            application/problem+json:
              schema: {$ref: "#/components/schemas/Problem"}
        "422": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/drains/{id}:
    parameters:
      - $ref: "#/components/parameters/id"
    get:
      operationId: getDrain
      summary: Get an active drain
      responses:
        "200": {$ref: "#/components/responses/Drain"}
        "404": {$ref: "#/components/responses/Problem"}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: releaseDrain
      summary: Release a drain
      description: The answer waits up to 2 s for the providers and their readers to confirm it.
      parameters:
        - $ref: "#/components/parameters/key"
      responses:
        "204": {description: It is released.}
        "404": {$ref: "#/components/responses/Problem"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/drains/{id}/renew:
    parameters:
      - $ref: "#/components/parameters/id"
    post:
      operationId: renewDrain
      summary: Make a drain last `ttl` from now, or its own TTL
      parameters:
        - $ref: "#/components/parameters/key"
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                ttl: {$ref: "#/components/schemas/Duration"}
      responses:
        "200": {$ref: "#/components/responses/Drain"}
        "404": {$ref: "#/components/responses/Problem"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/queue:
    get:
      operationId: listQueue
      summary: List the waiting requests
      responses:
        "200":
          description: The whole queue, in order.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Waiter"}}
                  next: {$ref: "#/components/schemas/Cursor"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/audit:
    get:
      operationId: listAudit
      summary: List the last 500 requests, and the last 100 times that a route broke or healed
      parameters:
        - {name: route, in: query, description: Only what concerns this route., schema: {type: string}}
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: Entries, the newest first.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/AuditEntry"}}
                  next: {$ref: "#/components/schemas/Cursor"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/policies:
    get:
      operationId: listPolicies
      summary: List the branch policies
      parameters:
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: Policies, by branch.
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/Policy"}}
                  next: {$ref: "#/components/schemas/Cursor"}
        default: {$ref: "#/components/responses/Problem"}
    patch:
      operationId: changePolicies
      summary: Set and remove policies, all or none, unless that would cut a route
      parameters:
        - {name: override, in: query, description: Make the change even if it cuts a route., schema: {type: boolean}}
        - $ref: "#/components/parameters/key"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                set: {type: array, items: {$ref: "#/components/schemas/Policy"}}
                remove: {type: array, items: {type: string}, description: Branches.}
                dry_run: {type: boolean, description: Only judge the change.}
      responses:
        "200":
          description: A dry run that would be granted.
          content:
            application/json:
              schema:
                type: object
                required: [dry_run, impacts]
                properties:
                  dry_run: {type: boolean}
                  impacts: {type: array, items: {$ref: "#/components/schemas/Impact"}}
        "204": {description: They are changed.}
        "404": {$ref: "#/components/responses/Problem"}
        "409":
          description: Refused, with the code `blocked` and `blockers`. A dry run is refused in the same way.
          content:
            application/problem+json:
              schema: {$ref: "#/components/schemas/Problem"}
        default: {$ref: "#/components/responses/Problem"}

components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: An admin token, or for GET a read-only one. A node with neither needs none.

  parameters:
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}}
    cursor: {name: cursor, in: query, description: The `next` of the previous page., schema: {type: string}}
    domain: {name: domain, in: query, description: Only this domain., schema: {type: integer, minimum: 0}}
    prefix: {name: prefix, in: query, description: Only topics whose DDS or ROS 2 name starts so., schema: {type: string}}
    search: {name: search, in: query, description: "Only topics whose name contains this, in any letter case.", schema: {type: string}}
    direct: {name: direct, in: query, description: Only what lies directly below the prefix., schema: {type: boolean}}
    literalTopics: {name: Ttir-Literal-Topics, in: header, description: "Take every topic as a DDS name, and none as a ROS 2 name.", schema: {type: boolean}}
    override: {name: override, in: query, description: Weaken or delete a route even under active drains., schema: {type: boolean}}
    key: {name: Idempotency-Key, in: header, description: "A change takes effect once under its key, however often it is sent.", schema: {type: string}}
    id: {name: id, in: path, required: true, schema: {type: string}}

  responses:
    Problem:
      description: An error.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    DrainsActive:
      description: Refused with the code `drains_active`, since it would weaken a route under active drains.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    Health:
      description: All is well.
      content:
        application/json:
          schema:
            type: object
            required: [status]
            properties:
              status: {type: string, enum: [ok, ready]}
    Route:
      description: The route as it stands.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Route"}
    Drain:
      description: The drain.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Drain"}
    Grant:
      description: Granted (201), or a dry run that would be (200).
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Grant"}

  schemas:
    Name:
      type: string
      description: A name from the network. A byte that is not UTF-8 is written `\xNN`, and so is a backslash that would read as such an escape.
    Names: {type: array, items: {$ref: "#/components/schemas/Name"}}
    Strings: {type: array, items: {type: string}}
    Cursor: {type: string, description: "The cursor of the next page, or empty on the last."}
    Time: {type: string, format: date-time}
    Duration:
      description: A time such as "90s" or "1h30m". In a request, a number is seconds.
      oneOf: [{type: string}, {type: number}]
    Role: {type: string, enum: [writer, reader]}
    NodeRole: {type: string, enum: [leader, follower, none]}
    Scope: {type: string, enum: [global, host, related]}
    Outcome: {type: string, enum: [compatible, undecided, incompatible, withheld]}

    Problem:
      type: object
      required: [title, status, code, detail]
      properties:
        title: {type: string}
        status: {type: integer}
        code:
          type: string
          enum: [bad_request, unauthenticated, forbidden, foreign_host, foreign_origin, not_found, method_not_allowed,
            timeout, blocked, drains_active, too_large, content_type, nothing_selected, key_reused, limit, internal,
            no_leader, outcome_unknown, damaged, recovering, too_old]
        detail: {type: string, description: The cause and the next step.}
        blockers: {type: array, items: {$ref: "#/components/schemas/Impact"}}

    Status:
      type: object
      required: [name, version, role, leader, revision, digest, agents, participants, endpoints, nodes]
      properties:
        name: {type: string, description: The node that answers.}
        version: {type: string}
        role: {$ref: "#/components/schemas/NodeRole"}
        leader: {type: string, description: "The leader's name, or empty."}
        problem: {type: string, description: Why there is no leader.}
        revision: {type: integer, format: int64}
        digest: {type: string, pattern: "^[0-9a-f]{16}$", description: Equal on nodes whose replicas hold the same.}
        agents: {type: integer}
        participants: {type: integer}
        endpoints: {type: integer}
        orphans: {type: integer, description: The managed participants whose agent is silent.}
        warnings: {type: array, items: {type: string}, description: "What an operator should see to, such as a wrong clock."}
        nodes:
          type: array
          items:
            type: object
            required: [name, address, role, revision, lag, agents]
            properties:
              name: {type: string}
              address: {type: string}
              role: {$ref: "#/components/schemas/NodeRole"}
              revision: {type: integer, format: int64, description: Another node's may be a second old.}
              lag: {type: integer, format: int64, description: Revisions behind the leader.}
              clock_ahead: {type: string, description: "How far its clock is ahead of the leader's, such as \"-11m0s\", if they differ."}
              agents: {type: integer}
    Agent:
      type: object
      required: [name, state, node, protocols, participants, endpoints]
      properties:
        name: {$ref: "#/components/schemas/Name"}
        state: {type: string, enum: [live, syncing, silent]}
        node: {type: string}
        protocols: {$ref: "#/components/schemas/Names"}
        clock_ahead: {type: string, description: "How far its clock is ahead of the leader's, if they differ."}
        participants: {type: integer}
        endpoints: {type: integer}
    AppName:
      description: What an application is called. It is printable text, need not be unique, and is left out where it is unknown.
      allOf: [{$ref: "#/components/schemas/Name"}]
    Participant:
      type: object
      required: [guid, agent, domain, vendor, external, observer, secure, damped, endpoints]
      properties:
        name: {$ref: "#/components/schemas/AppName"}
        name_source: {type: string, enum: [app-name, node, participant, program]}
        host: {$ref: "#/components/schemas/Name"}
        pid: {type: integer, format: int64, description: "The process's id, as the process itself sees it."}
        guid: {type: string, pattern: "^[0-9a-f]{24}$", description: The GUID prefix.}
        agent: {$ref: "#/components/schemas/Name"}
        domain: {type: integer}
        tag: {$ref: "#/components/schemas/Name"}
        vendor: {type: string}
        external: {type: boolean, description: A stock application or a client that an agent found on the network.}
        client: {type: boolean, description: The client of a Fast DDS Discovery Server that a node or an agent runs. Left out if false.}
        observer: {type: boolean}
        secure: {type: boolean, description: It uses DDS Security.}
        confined: {type: boolean, description: Its own settings keep it to its agent's host.}
        orphan: {type: boolean, description: "It is managed, and its agent is silent. It keeps its matches, and is no provider."}
        damped: {type: boolean}
        nodes: {$ref: "#/components/schemas/Strings"}
        endpoints: {type: integer}
    Event:
      type: object
      required: [type, time, revision]
      properties:
        type: {type: string, enum: [reset, leader, agent, participant, endpoint, route, drain, policy]}
        state: {type: string}
        time: {$ref: "#/components/schemas/Time"}
        revision: {type: integer, format: int64}
        node: {type: string}
        agent: {$ref: "#/components/schemas/Name"}
        app: {$ref: "#/components/schemas/AppName"}
        guid: {type: string}
        domain: {type: integer}
        topic: {$ref: "#/components/schemas/Name"}
        role: {$ref: "#/components/schemas/Role"}
        name: {$ref: "#/components/schemas/Name"}
        stages: {$ref: "#/components/schemas/Strings"}

    Health:
      type: object
      required: [endpoints, introductions, fan_out, unmatched, drained, qos_conflicts, churn_per_minute, introduce_ms, damped]
      properties:
        endpoints: {type: integer}
        introductions: {type: integer, description: Introduced pairs of a writer and a reader in different participants.}
        fan_out: {type: integer, description: The most readers that one writer is introduced to.}
        unmatched: {type: integer, description: "Endpoints with no counterpart that could match, but for the drained."}
        drained: {type: integer}
        confined: {type: integer, description: Endpoints whose participant is confined to its host.}
        qos_conflicts: {type: integer, description: Introduced pairs with incompatible QoS or types.}
        churn_per_minute: {type: number, description: "Endpoints added, changed and removed, in all domains."}
        introduce_ms: {type: number, description: "From this node getting an endpoint until it is offered to its counterparts; 0 if none came lately."}
        damped: {type: boolean, description: "New endpoints are delayed here, or in a branch below, for flapping."}
        estimated: {type: boolean, description: "A topic has over 262,144 pairs, so its writers were sampled."}
    ROSName:
      type: object
      required: [name, kind]
      properties:
        name: {type: string}
        kind: {type: string, enum: [topic, service, action]}
        part: {type: string}
    Topic:
      type: object
      required: [name, path, domain, writers, readers, scope, health]
      properties:
        name: {$ref: "#/components/schemas/Name"}
        path: {type: string, description: Its znode.}
        domain: {type: integer}
        tag: {$ref: "#/components/schemas/Name"}
        writers: {type: integer}
        readers: {type: integer}
        ros: {$ref: "#/components/schemas/ROSName"}
        scope: {$ref: "#/components/schemas/Scope"}
        health: {$ref: "#/components/schemas/Health"}
    Branch:
      type: object
      required: [name, topics, writers, readers, health]
      properties:
        name: {$ref: "#/components/schemas/Name"}
        topics: {type: integer}
        writers: {type: integer}
        readers: {type: integer}
        health: {$ref: "#/components/schemas/Health"}
    HotTopic:
      allOf:
        - $ref: "#/components/schemas/Topic"
        - type: object
          required: [saved, saved_by_related, saved_by_host]
          properties:
            relief: {$ref: "#/components/schemas/Scope"}
            saved: {type: integer, description: Introductions that the scope in `relief` would save.}
            saved_by_related: {type: integer, description: Assumes that every hot topic gets that scope.}
            saved_by_host: {type: integer}
    Graph:
      type: object
      required: [apps, topics, edges, builtin]
      properties:
        apps: {type: array, items: {$ref: "#/components/schemas/GraphApp"}}
        topics: {type: array, items: {$ref: "#/components/schemas/GraphTopic"}}
        edges: {type: array, items: {$ref: "#/components/schemas/GraphEdge"}}
        builtin: {type: integer, description: The built-in topics of ROS 2 that were left out.}
        estimated: {type: boolean, description: A crowded topic was judged on a sample of its writers.}
    GraphApp:
      type: object
      properties:
        folded: {type: integer, description: "The participants that it stands for, if several. It then has only the `agent` and `host` that they share."}
        name: {$ref: "#/components/schemas/Name"}
        guid: {type: string}
        agent: {$ref: "#/components/schemas/Name"}
        host: {$ref: "#/components/schemas/Name"}
        pid: {type: integer}
        focus: {type: boolean, description: It was selected by `app` or `host`.}
        orphan: {type: boolean}
    GraphTopic:
      type: object
      required: [name, domain, conflicts, held]
      properties:
        folded: {type: integer, description: "The topics that it stands for, if several. `name` is then their branch, and `domain` says nothing."}
        rest: {type: boolean, description: It stands for what is left of a branch whose other topics are listed.}
        name: {$ref: "#/components/schemas/Name"}
        ros: {$ref: "#/components/schemas/ROSName"}
        domain: {type: integer}
        tag: {$ref: "#/components/schemas/Name"}
        conflicts: {type: integer, description: Pairs with incompatible QoS or types.}
        held: {type: integer, description: Endpoints that drains hold.}
        stage_count: {type: integer}
        stages:
          type: array
          description: Up to 8 of the stages that it is in, the worst first.
          items:
            type: object
            required: [route, stage, state, providers, min]
            properties:
              route: {type: string}
              stage: {type: string}
              state: {type: string, enum: [healthy, degraded, broken]}
              providers: {type: integer}
              min: {type: integer}
    GraphEdge:
      type: object
      required: [app, topic, role, endpoints, state]
      properties:
        app: {type: integer, description: An index into `apps`.}
        topic: {type: integer, description: An index into `topics`.}
        role: {$ref: "#/components/schemas/Role"}
        endpoints: {type: integer}
        state: {type: string, enum: [incompatible, held, undecided, matched, unmatched], description: The first of these that applies to any of its endpoints.}
    Suggestion:
      type: object
      required: [route, writers, warnings]
      properties:
        route: {$ref: "#/components/schemas/RouteDefinition"}
        warnings: {$ref: "#/components/schemas/Strings"}
        writers:
          type: array
          description: For each stage, how many participants write its topics, and the names of up to 8.
          items:
            type: object
            required: [count, names]
            properties:
              count: {type: integer}
              names: {$ref: "#/components/schemas/Names"}
    Why:
      type: object
      required: [items, next, topics, pairs, endpoints, near]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Pair"}}
        next: {$ref: "#/components/schemas/Cursor"}
        topics: {$ref: "#/components/schemas/Names"}
        pairs: {type: integer, description: The pairs on all pages.}
        endpoints: {type: array, items: {$ref: "#/components/schemas/Endpoint"}}
        near: {$ref: "#/components/schemas/Names"}
    Pair:
      type: object
      required: [topic, writer, reader, verdict, reasons]
      properties:
        topic: {$ref: "#/components/schemas/Name"}
        writer: {type: string}
        reader: {type: string}
        verdict: {$ref: "#/components/schemas/Outcome"}
        reasons:
          type: array
          items:
            type: object
            required: [cause, outcome, offered, requested, advice]
            properties:
              cause:
                type: string
                description: "`domain`, `tag`, `partition`, `type`, `key`, a QoS such as `reliability`, `drain`, `policy`, `confined` or `unreadable`."
              outcome: {$ref: "#/components/schemas/Outcome"}
              offered: {type: string, description: The writer's value.}
              requested: {type: string, description: The reader's value.}
              advice: {type: string}
    Endpoint:
      type: object
      required: [guid, role, topic, type, partitions, domain, vendor]
      properties:
        app: {$ref: "#/components/schemas/AppName"}
        host: {$ref: "#/components/schemas/Name"}
        version: {type: string, description: "The release of Fast DDS, such as `3.1.2`, or `2.x` for one that does not announce it."}
        guid: {type: string, pattern: "^[0-9a-f]{32}$"}
        role: {$ref: "#/components/schemas/Role"}
        topic: {$ref: "#/components/schemas/Name"}
        type: {$ref: "#/components/schemas/Name"}
        ros_type: {type: string}
        partitions: {$ref: "#/components/schemas/Names"}
        qos:
          type: object
          properties:
            reliability: {type: string}
            durability: {type: string}
            deadline: {type: string}
            liveliness: {type: string}
            liveliness_lease: {type: string}
            ownership: {type: string}
        domain: {type: integer}
        tag: {$ref: "#/components/schemas/Name"}
        vendor: {type: string}
        agent: {$ref: "#/components/schemas/Name"}
        nodes: {$ref: "#/components/schemas/Strings"}
        drain: {type: string, description: A drain that holds it.}
        orphan: {type: boolean, description: Its participant is an orphan.}
    Policy:
      type: object
      additionalProperties: false
      required: [branch, scope]
      properties:
        branch: {type: string, description: "A DDS topic name, or a branch without its last slash."}
        scope: {$ref: "#/components/schemas/Scope"}

    RouteFile:
      oneOf:
        - $ref: "#/components/schemas/RouteDefinition"
        - {type: array, items: {$ref: "#/components/schemas/RouteDefinition"}}
    RouteDefinition:
      type: object
      additionalProperties: false
      required: [stages]
      properties:
        name: {type: string, pattern: "^[A-Za-z0-9][A-Za-z0-9._-]*$"}
        domain: {type: integer, minimum: 0, default: 0}
        tag: {type: string}
        stages:
          type: array
          minItems: 1
          maxItems: 256
          items:
            type: object
            additionalProperties: false
            required: [name, topics]
            properties:
              name: {type: string, pattern: "^[A-Za-z0-9][A-Za-z0-9._-]*$"}
              topics: {type: array, minItems: 1, items: {type: string}}
              min: {type: integer, minimum: 1, default: 1}
              role: {$ref: "#/components/schemas/Role"}
    Applied:
      type: object
      required: [name, created]
      properties:
        name: {type: string}
        created: {type: boolean}
        warnings: {$ref: "#/components/schemas/Strings"}
    Route:
      type: object
      required: [name, domain, state, settled, stages]
      properties:
        name: {type: string}
        domain: {type: integer}
        tag: {type: string}
        state: {type: string, enum: [healthy, degraded, broken]}
        settled: {type: boolean, description: "False with no leader and just after a failover, when `state` may be too bleak."}
        broken: {$ref: "#/components/schemas/Strings"}
        warnings: {$ref: "#/components/schemas/Strings"}
        stages:
          type: array
          items:
            type: object
            required: [name, topics, min, role, providers]
            properties:
              name: {type: string}
              topics: {$ref: "#/components/schemas/Strings"}
              min: {type: integer}
              role: {$ref: "#/components/schemas/Role"}
              providers: {type: integer, description: Those that count.}
              participants: {type: array, items: {$ref: "#/components/schemas/Provider"}, description: All providers. A list of routes leaves this out.}
              drains: {$ref: "#/components/schemas/Strings"}
    Provider:
      type: object
      required: [guid, agent, standing]
      properties:
        name: {$ref: "#/components/schemas/AppName"}
        host: {$ref: "#/components/schemas/Name"}
        guid: {type: string}
        agent: {$ref: "#/components/schemas/Name"}
        standing: {type: string, enum: [counted, held, silent, returning, confined, withheld, unmatched]}
        reason: {type: string, description: "Why it does not count, where its standing does not say all."}
        warning: {type: string, description: A doubt about one that counts.}
    DrainRequest:
      type: object
      additionalProperties: false
      properties:
        topics: {$ref: "#/components/schemas/Names"}
        participants: {$ref: "#/components/schemas/Strings"}
        agents: {$ref: "#/components/schemas/Names"}
        apps: {$ref: "#/components/schemas/Apps"}
        ttl: {$ref: "#/components/schemas/Duration"}
        wait: {$ref: "#/components/schemas/Duration"}
        dry_run: {type: boolean}
        reason: {type: string}
    Selection:
      type: object
      properties:
        topics: {$ref: "#/components/schemas/Names"}
        participants: {$ref: "#/components/schemas/Strings"}
        agents: {$ref: "#/components/schemas/Names"}
        apps: {$ref: "#/components/schemas/Apps"}
        names:
          type: object
          description: The names of the participants' applications, by GUID.
          additionalProperties: {$ref: "#/components/schemas/AppName"}
    Apps:
      type: array
      description: Applications, each as NAME or NAME@AGENT. They stay held through their restarts.
      items: {$ref: "#/components/schemas/Name"}
    Claim:
      allOf:
        - $ref: "#/components/schemas/Selection"
        - type: object
          required: [caller]
          properties:
            id: {type: string, description: A dry run has none.}
            reason: {type: string}
            caller: {type: string}
            idempotency_key: {type: string}
    Drain:
      allOf:
        - $ref: "#/components/schemas/Claim"
        - type: object
          required: [ttl, granted, expires]
          properties:
            ttl: {$ref: "#/components/schemas/Duration"}
            granted: {$ref: "#/components/schemas/Time"}
            expires: {$ref: "#/components/schemas/Time"}
            routes: {$ref: "#/components/schemas/Strings"}
    Grant:
      allOf:
        - $ref: "#/components/schemas/Drain"
        - type: object
          required: [dry_run, repeated, endpoints, impacts]
          properties:
            dry_run: {type: boolean}
            repeated: {type: boolean, description: It was granted before under the same key.}
            endpoints: {type: integer, description: How many it selects now.}
            found:
              type: array
              description: The participants that its apps have.
              items:
                type: object
                required: [name, guid, agent]
                properties:
                  name: {$ref: "#/components/schemas/AppName"}
                  guid: {type: string}
                  agent: {$ref: "#/components/schemas/Name"}
                  host: {$ref: "#/components/schemas/Name"}
            impacts: {type: array, items: {$ref: "#/components/schemas/Impact"}}
    Impact:
      type: object
      required: [route, stage, min, remaining, providers]
      properties:
        route: {type: string}
        stage: {type: string}
        min: {type: integer}
        remaining: {type: integer}
        providers: {type: array, items: {$ref: "#/components/schemas/Provider"}}
        holders: {type: array, items: {$ref: "#/components/schemas/Drain"}, description: The drains that hold the rest.}
        waiters: {type: array, items: {$ref: "#/components/schemas/Claim"}, description: Requests that came first.}
        stranded:
          type: array
          description: Up to five readers that would lose a provider, and cannot use enough of the rest. `remaining` is then the first one's.
          items:
            type: object
            required: [guid, agent, remaining, provider, reason]
            properties:
              guid: {type: string}
              agent: {$ref: "#/components/schemas/Name"}
              remaining: {type: integer}
              provider: {type: string, description: One that counts and that it cannot have.}
              provider_name: {$ref: "#/components/schemas/AppName"}
              name: {$ref: "#/components/schemas/AppName"}
              host: {$ref: "#/components/schemas/Name"}
              reason: {type: string}
    Waiter:
      allOf:
        - $ref: "#/components/schemas/Claim"
        - type: object
          required: [deadline]
          properties:
            deadline: {$ref: "#/components/schemas/Time"}
    AuditEntry:
      allOf:
        - $ref: "#/components/schemas/Selection"
        - type: object
          required: [sequence, time, action, verdict]
          properties:
            sequence: {type: integer, format: int64}
            time: {$ref: "#/components/schemas/Time"}
            action: {type: string, enum: [drain, release, expire, apply, delete, policy, state, restore, clock]}
            verdict: {type: string}
            caller: {type: string}
            reason: {type: string}
            drain: {type: string}
            routes: {$ref: "#/components/schemas/Strings"}
            detail: {type: string}
