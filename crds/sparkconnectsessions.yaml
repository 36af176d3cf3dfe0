# Generated from src/api by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: sparkconnectsessions.sparkconnect.dev
spec:
  group: sparkconnect.dev
  scope: Namespaced
  names:
    kind: SparkConnectSession
    listKind: SparkConnectSessionList
    plural: sparkconnectsessions
    singular: sparkconnectsession
    shortNames:
      - scsession
      - scsessions
  versions:
    - name: v1alpha1
      served: true
      storage: true
      additionalPrinterColumns:
        - name: Server
          type: string
          jsonPath: .spec.server
        - name: User
          type: string
          jsonPath: .spec.user
        - name: Pool
          type: string
          jsonPath: .spec.pool
        - name: Driver
          type: string
          jsonPath: .status.driver
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Pinned
          type: string
          jsonPath: .status.pinned
        - name: Moves
          type: integer
          jsonPath: .status.moves
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Pinned by
          type: string
          jsonPath: .status.pinnedBy
          priority: 1
        - name: Session
          type: string
          jsonPath: .spec.sessionId
          priority: 1
        - name: App
          type: string
          jsonPath: .spec.app
          priority: 1
        - name: Reason
          type: string
          jsonPath: .status.reason
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          description: Where one session is. The gateway and the operator write it, and deleting it ends only a session that is parked or moving.
          required:
            - spec
            - status
          properties:
            spec:
              description: Whose session it is.
              type: object
              required:
                - server
                - user
                - sessionId
                - pool
              properties:
                server:
                  type: string
                  description: The `SparkConnectServer` that it belongs to.
                user:
                  type: string
                  description: Its user. Without `gateway.auth`, clients name themselves.
                sessionId:
                  type: string
                  description: Its Spark session id.
                pool:
                  type: string
                  description: The pool that its first call chose.
                poolReason:
                  description: Why that pool.
                  type: string
                app:
                  description: The application that its client named with `;app=NAME`.
                  type: string
            status:
              description: Where it is, or why it ended.
              type: object
              required:
                - phase
                - since
              properties:
                phase:
                  type: string
                  description: "`Waiting` for a driver, `Active`, `Parked` with no driver until its next call, or `Ended`."
                since:
                  type: string
                  format: date-time
                  description: When it entered that phase.
                driver:
                  description: The instance that has it, or had it.
                  type: string
                renewal:
                  description: Changes whenever a gateway replica says that it is still placing the session.
                  type: string
                reason:
                  description: "Why it ended: `Released`, `Abandoned`, `Closed`, `MaxLifetime`, `DriverLost`, `NotResumed`, `DriverRemoved`."
                  type: string
                message:
                  description: More on why it ended.
                  type: string
                cost:
                  description: What it has cost, once it has ended.
                  type: object
                  required:
                    - taskSeconds
                    - shuffleWriteBytes
                    - spillBytes
                  properties:
                    taskSeconds:
                      type: integer
                      description: The time that its tasks took together.
                    shuffleWriteBytes:
                      type: integer
                      description: The shuffle data that it wrote.
                    spillBytes:
                      type: integer
                      description: What it spilled to disk.
                openedAt:
                  description: Under `gateway.resume`, when it opened on its first driver.
                  type: string
                  format: date-time
                journal:
                  description: The id of its journal in the store.
                  type: string
                journalEntries:
                  type: integer
                  description: Its journal has at least this many entries.
                pinned:
                  description: "Why it cannot move: `NoJournal`, `Stream`, `Checkpoint`, `Cached`, `Variable`, `Model`, `DriverTable`, `Nondeterministic`, `Unrecognised`, `TooLarge`, `OrderUnknown`, `StoreFailed`, `JournalLost`, `ReplayFailed`, `SchemaChanged`, `ResumedTooOften`."
                  type: string
                pinnedBy:
                  description: The call that pinned it.
                  type: string
                firstServerSideId:
                  description: The id that its first driver gave it, which its client goes on seeing.
                  type: string
                serverSideId:
                  description: The id that its present driver gave it.
                  type: string
                driverRun:
                  description: Tells the JVM that has it from a later one of the same instance.
                  type: string
                lastChanges:
                  description: The last operations that were sent again when it moved.
                  type: array
                  items:
                    type: string
                lastWrites:
                  description: Digests of its last writes before it moved, which must not run again.
                  type: array
                  items:
                    type: string
                mover:
                  description: The claim of the gateway replica that is moving it.
                  type: string
                movingTo:
                  description: The instance on which it is being built.
                  type: string
                moves:
                  type: integer
                  description: How often it has been built again.
                crashes:
                  description: When it was last built again after losing its driver.
                  type: array
                  items:
                    type: string
                    format: date-time
