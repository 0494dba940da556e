-- Times are Unix milliseconds. The writer picks each id under the write lock, so ids rise in
-- commit order. Words in braces stand for each database's own types.

CREATE TABLE payments (
    id           {id},
    account      {text} NOT NULL,
    kind         {text} NOT NULL,
    external_id  {text} NOT NULL,
    created_at   {int}  NOT NULL,
    state        {text},
    notification {int}  NOT NULL, -- the one whose body is the payment's `fields`
    updated_at   {int}  NOT NULL,
    data         {text} NOT NULL
);
CREATE UNIQUE INDEX payments_identity ON payments (external_id, kind, account);
CREATE INDEX payments_by_state ON payments (state, id);
CREATE INDEX payments_by_time ON payments (created_at);
CREATE INDEX payments_by_rare_kind ON payments (kind, id) WHERE kind <> 'payment';

-- A payment's reference, address and e-mail, in lower case, for searches.
CREATE TABLE terms (
    term    {text} NOT NULL,
    payment {int}  NOT NULL,
    PRIMARY KEY (term, payment)
) {clustered};

CREATE TABLE notifications (
    id          {id},
    payment     {int},           -- null while it is unreadable
    format      {text} NOT NULL,
    digest      {blob} NOT NULL, -- outlives the body, so that a replay is still a duplicate
    body        {blob},
    effect      {text} NOT NULL,
    note        {text},          -- the status that it reports, or why it is unreadable
    repeats     {int}  NOT NULL,
    received_at {int}  NOT NULL
);
CREATE INDEX notifications_by_payment ON notifications (payment);
CREATE INDEX notifications_unreadable ON notifications (digest) WHERE payment IS NULL;

CREATE TABLE events (
    id           {id},
    payment      {int}  NOT NULL,
    notification {int}  NOT NULL,
    public_id    {text} NOT NULL,
    action       {text} NOT NULL,
    created_at   {int}  NOT NULL,
    data         {text} NOT NULL
);
CREATE INDEX events_by_payment ON events (payment);

CREATE TABLE deliveries (
    id            {id},
    event         {int}  NOT NULL,
    payment       {int}  NOT NULL,
    handler       {text} NOT NULL,
    handler_group {text} NOT NULL,
    supersedable  {int}  NOT NULL,
    created_at    {int}  NOT NULL,
    state         {text} NOT NULL,
    due_at        {int},           -- null behind another delivery; while leased, the lease's end
    lease         {int},
    failures      {int}  NOT NULL
);
CREATE INDEX deliveries_by_payment ON deliveries (payment);
CREATE INDEX deliveries_due ON deliveries (handler, due_at) WHERE due_at IS NOT NULL;
CREATE INDEX deliveries_undelivered ON deliveries (state, id) WHERE state <> 'delivered';

CREATE TABLE attempts (
    id          {id},
    delivery    {int}  NOT NULL,
    started_at  {int}  NOT NULL,
    duration_ms {int}  NOT NULL,
    succeeded   {int}  NOT NULL,
    outcome     {text} NOT NULL,
    reply       {text}
);
CREATE INDEX attempts_by_delivery ON attempts (delivery);

CREATE TABLE orders (
    reference  {text} PRIMARY KEY,
    amount     {text} NOT NULL,
    currency   {text} NOT NULL,
    payment_id {text},
    paid_by    {int},
    checkout   {text},
    created_at {int}  NOT NULL
) {clustered};

CREATE TABLE refusals (
    id          {id},
    received_at {int}  NOT NULL,
    signed      {int}  NOT NULL,
    data        {text} NOT NULL,
    body        {blob} NOT NULL
);

-- Running totals, so that no status page has to count a table.
CREATE TABLE counters (
    name  {text} PRIMARY KEY,
    value {int}  NOT NULL
) {clustered};

-- Small JSON values by name: cursors, leases, the currency table.
CREATE TABLE state (
    name  {text} PRIMARY KEY,
    value {text} NOT NULL
);
