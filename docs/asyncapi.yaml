asyncapi: 3.0.0
info:
  title: sfera-gateway
  version: 0.1.0
  description: |
    The MQTT topics of a SFERA DAS-TS (UIC IRS 90940), as the gateway sees them. Topics under `90940/` are
    SFERA's; those under `sfera/` are this gateway's own. The setting `topic_prefix` stands before all of
    them. Nothing is retained. Gateways and front doors keep `sfera/probe/` and `sfera/door/` to themselves;
    those are no interface, and are not described here.

    In a level of a SFERA topic, `/`, `+`, `#`, `~` and control characters of an identifier are written as
    `~XX` for each UTF-8 byte. See protocol.md for the conversation, back-office.md for the calls, and
    security.md for who may publish and receive what.

servers:
  embedded:
    host: 127.0.0.1:1883
    protocol: mqtt
    protocolVersion: "5"
    description: The front door of `sfera serve`, which takes MQTT 3 too. With `--broker`, the same topics stand on any other.
    security:
      - $ref: "#/components/securitySchemes/token"

channels:
  fromDevice:
    address: 90940/{major}/B2G/{company}/{train}/{device}
    description: All that a device sends. It opens its session with a handshake request.
    parameters: &device
      major: {$ref: "#/components/parameters/major"}
      company: {$ref: "#/components/parameters/company"}
      train: {$ref: "#/components/parameters/train"}
      device: {$ref: "#/components/parameters/device"}
    messages:
      request: {$ref: "#/components/messages/B2G_Request"}
      event: {$ref: "#/components/messages/B2G_Event"}
      reply: {$ref: "#/components/messages/B2G_Reply"}
  toDevice:
    address: 90940/{major}/G2B/{company}/{train}/{device}
    description: Replies and requests to one device.
    parameters: *device
    messages:
      reply: {$ref: "#/components/messages/G2B_Reply"}
      request: {$ref: "#/components/messages/G2B_Request"}
  trainEvents:
    address: 90940/{major}/event/{company}/{train}
    description: Events for all devices of a train that use this edition, and through a door those for one.
    parameters:
      major: {$ref: "#/components/parameters/major"}
      company: {$ref: "#/components/parameters/company"}
      train: {$ref: "#/components/parameters/train"}
    messages:
      event: {$ref: "#/components/messages/G2B_Event"}
  deviceEvents:
    address: 90940/{major}/event/{company}/{train}/{device}
    description: Events for one device, and repeats of those that it has not acknowledged.
    parameters: *device
    messages:
      event: {$ref: "#/components/messages/G2B_Event"}
  calls:
    address: sfera/request/{client}/{id}/{method}/{path}
    description: A call of the HTTP interface. One client's calls are carried out in their order.
    parameters:
      client: {$ref: "#/components/parameters/client"}
      id: {$ref: "#/components/parameters/id"}
      method:
        enum: [GET, POST, PUT, DELETE]
      path:
        description: The route with its query and without its first slash. It spans several levels.
        examples: [v1/profiles, "v1/plans?company=9910", v1/trains/9910/4711_2027-03-02/events]
    messages:
      call: {$ref: "#/components/messages/Call"}
  results:
    address: sfera/result/{client}/{id}
    description: The answer to a call. Subscribe before you publish the call.
    parameters:
      client: {$ref: "#/components/parameters/client"}
      id: {$ref: "#/components/parameters/id"}
    messages:
      result: {$ref: "#/components/messages/Result"}
  feed:
    address: sfera/feed
    description: All that came from trains, in order. An entry may come twice; its cursor tells.
    messages:
      page: {$ref: "#/components/messages/FeedPage"}
  upstream:
    address: sfera/upstream/{company}/{type}
    description: The feed's SCI-OP and Digital Register messages, each by itself. One may come twice.
    parameters:
      company:
        description: The undertaking; for the acknowledgements of track data, the infrastructure manager.
        examples: ["9910"]
      type:
        description: The names in lower case are for plans that came in the RCA dialect.
        enum:
          - ExecutionResponse
          - EventExecutionReport
          - TrainUnitReportAtoStatus
          - TrainUnitReportAtoCapabilities
          - DomainDataAcknowledgement
          - ActivationAcknowledgement
          - operational_plan_execution_response
          - operational_plan_execution_report
          - operational_plan_execution_forecast
    messages:
      report: {$ref: "#/components/messages/Upstream"}

operations:
  answerDevice:
    action: receive
    summary: Each request and event gets a reply, an error if need be. A long one comes in several parts.
    channel: {$ref: "#/channels/fromDevice"}
    messages:
      - $ref: "#/channels/fromDevice/messages/request"
      - $ref: "#/channels/fromDevice/messages/event"
    reply:
      channel: {$ref: "#/channels/toDevice"}
      messages:
        - $ref: "#/channels/toDevice/messages/reply"
  askDevice:
    action: send
    channel: {$ref: "#/channels/toDevice"}
    messages:
      - $ref: "#/channels/toDevice/messages/request"
    reply: &deviceReply
      channel: {$ref: "#/channels/fromDevice"}
      messages:
        - $ref: "#/channels/fromDevice/messages/reply"
  tellTrain:
    action: send
    channel: {$ref: "#/channels/trainEvents"}
    reply: *deviceReply
  tellDevice:
    action: send
    channel: {$ref: "#/channels/deviceEvents"}
    reply: *deviceReply
  answerBackOffice:
    action: receive
    channel: {$ref: "#/channels/calls"}
    reply:
      channel: {$ref: "#/channels/results"}
  publishFeed:
    action: send
    channel: {$ref: "#/channels/feed"}
    bindings:
      mqtt: {qos: 1, retain: false}
  reportUpstream:
    action: send
    channel: {$ref: "#/channels/upstream"}
    bindings:
      mqtt: {qos: 1, retain: false}

components:
  securitySchemes:
    token:
      type: userPassword
      description: The password is a JWT, as tokens.md describes. The standard's user name is `JWT`.

  parameters:
    major:
      description: The first digit of the SFERA edition.
      enum: ["2", "3", "4"]
    company:
      description: The railway undertaking's code.
      examples: ["9910"]
    train:
      description: "`<number>_<YYYY-MM-DD>[_<additional number>]`, or a TAF/TAP identifier as in protocol.md."
      examples: [4711_2027-03-02]
    device:
      description: A name that the device chooses.
    client:
      description: A name that the back office system chooses.
    id:
      description: New for each call. It is also the call's idempotency key.

  # The XML is described by the schemas in xsd/. `name` is the root element. In 4.00, texts travel in the
  # FTC twin of each message, such as SFERA_B2G_FTC_EventMessage.
  messages:
    B2G_Request:
      name: SFERA_B2G_RequestMessage
      summary: A handshake, or a request for profiles or other data.
      contentType: application/xml
    B2G_Event:
      name: SFERA_B2G_EventMessage
      summary: A status report, a driving mode, a text, or the end of the session.
      contentType: application/xml
    B2G_Reply:
      name: SFERA_B2G_ReplyMessage
      summary: Answers the request or acknowledges the event that its `correlation_ID` names.
      contentType: application/xml
    G2B_Reply:
      name: SFERA_G2B_ReplyMessage
      summary: Answers the request or event that its `correlation_ID` names.
      contentType: application/xml
    G2B_Request:
      name: SFERA_G2B_RequestMessage
      summary: Asks for a report, a driving mode or texts, forces a mode, or ends the session.
      contentType: application/xml
    G2B_Event:
      name: SFERA_G2B_EventMessage
      summary: A JP update, advice, a text, related trains, or a network-specific event.
      contentType: application/xml
    Call:
      summary: The body of the HTTP request, which is XML, JSON or nothing.
    Result:
      contentType: application/json
      payload:
        type: object
        required: [status, body]
        properties:
          status: {type: integer, description: The HTTP status.}
          body: {description: "The answer's JSON, or a string for any other content. An error is an RFC 9457 problem."}
    FeedPage:
      contentType: application/json
      payload:
        type: object
        required: [entries, after, next]
        properties:
          after:
            type: integer
            description: If this is above the last `next` that you saw, fetch the gap with `GET /v1/feed`.
          next: {type: integer}
          entries:
            type: array
            items:
              type: object
              required: [cursor, time, type, company]
              properties:
                cursor: {type: integer}
                time: {type: string, format: date-time}
                type: {type: string, examples: [B2G_StatusReport, SessionOpened, ExecutionResponse]}
                company: {type: string}
                train: {type: string}
                device: {type: string}
                edition: {type: string}
                message_id: {type: string}
                data: {type: object, description: The content as JSON.}
                xml: {type: string, description: "The element that the train sent, or a CCS/TMS upstream message as XML."}
                upstream: {type: boolean, description: It is also published under `sfera/upstream/`.}
    Upstream:
      summary: The message that the topic names, without a wrapper. See plans.md. `plans.upstream_format` can make it XML.
      contentType: application/json
      payload: {type: object}
