<?php

// The usual IPN script, at its best: one insert on a connection that is kept. Without DSN, it
// only verifies.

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
    $insert = $db->prepare('INSERT INTO ipns VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING');
    assert($insert !== false); // PDO throws instead
    $insert->execute([$_POST['ipn_id'], $_POST['txn_id'], $_POST['status'], $body]);
}
echo 'IPN OK';
