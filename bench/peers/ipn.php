<?php

// The usual IPN script, at its best: plain statements on a connection that is kept. Without DSN,
// it only verifies. With ORDERS, it also moves the IPN's order on, as a shop does. With
// HANDLER_PORT, it then posts a signed event to that handler, and records the answer.

declare(strict_types=1);

$body = (string) file_get_contents('php://input');
$expected = hash_hmac('sha512', $body, (string) getenv('SECRET'));
$signature = $_SERVER['HTTP_HMAC'] ?? '';
if (!hash_equals($expected, $signature) || $_POST['merchant'] !== getenv('MERCHANT')) {
    http_response_code(401);
    exit('Unauthorized');
}

$dsn = getenv('DSN');
if ($dsn) {
    $db = new PDO($dsn, 'postgres', null, [PDO::ATTR_PERSISTENT => true, PDO::ATTR_EMULATE_PREPARES => true]);
    $sql = 'INSERT INTO ipns (ipn_id, txn_id, status, body) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING';
    $values = [$_POST['ipn_id'], $_POST['txn_id'], $_POST['status'], $body];
    if (getenv('ORDERS')) {
        // Sent together, the two statements share one round trip and one commit.
        $sql .= '; UPDATE orders SET status = ? WHERE reference = ? AND status < ? AND amount <= ? AND currency = ?';
        $status = $_POST['status'];
        array_push($values, $status, $_POST['invoice'], $status, $_POST['amount1'], $_POST['currency1']);
    }
    $statement = $db->prepare($sql);
    assert($statement !== false); // PDO throws instead
    $statement->execute($values);

    $port = (int) getenv('HANDLER_PORT');
    if ($port) {
        $id = (string) filter_input(INPUT_POST, 'ipn_id');
        $event = (string) json_encode(['id' => $id, 'data' => $_POST]);
        $now = time();
        $mac = base64_encode(hash_hmac('sha256', "$id.$now.$event", (string) getenv('SECRET'), true));
        $handler = pfsockopen('127.0.0.1', $port);
        assert($handler !== false);
        fwrite($handler, "POST / HTTP/1.1\r\nHost: handler\r\nContent-Type: application/json\r\n"
            . "webhook-id: $id\r\nwebhook-timestamp: $now\r\nwebhook-signature: v1,$mac\r\n"
            . 'Content-Length: ' . strlen($event) . "\r\n\r\n$event");
        // The handler's answer has no body.
        $answer = (string) stream_get_line($handler, 4096, "\r\n\r\n");
        $record = $db->prepare('UPDATE ipns SET answer = ? WHERE ipn_id = ?');
        assert($record !== false);
        $record->execute([(int) substr($answer, 9, 3), $id]);
    }
}
echo 'IPN OK';
