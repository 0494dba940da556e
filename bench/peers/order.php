<?php

// The shop's half of the usual script: one insert for each order.

declare(strict_types=1);

/** @var array{reference: string, amount: string, currency: string} $order */
$order = json_decode((string) file_get_contents('php://input'), true);
$dsn = (string) getenv('DSN');
$db = new PDO($dsn, 'postgres', null, [PDO::ATTR_PERSISTENT => true, PDO::ATTR_EMULATE_PREPARES => true]);
$insert = $db->prepare('INSERT INTO orders VALUES (?, ?, ?, -1) ON CONFLICT DO NOTHING');
assert($insert !== false); // PDO throws instead
$insert->execute([$order['reference'], $order['amount'], $order['currency']]);
echo 'OK';
