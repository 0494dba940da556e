<?php

// The usual IPN script, at its best: plain statements on a connection that is kept. Without DSN,
// it only verifies. With ORDERS, it also moves the IPN's order on, as a shop does.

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
    $sql = 'INSERT INTO ipns VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING';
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
}
echo 'IPN OK';
