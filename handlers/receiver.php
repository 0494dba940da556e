<?php

/**
 * Receives coinhook's events and credits each once.
 *
 *     HANDLER_SECRET=whsec_... SHOP_DSN=sqlite:shop.db php -S 127.0.0.1:9000 receiver.php
 *
 *     [handlers.shop]
 *     type = "payment"
 *     status = "completed"
 *     url = "http://127.0.0.1:9000/"
 *     secret = "whsec_..."
 */

declare(strict_types=1);

const MAX_AGE_SECONDS = 300;

function requestHeader(string $name): string
{
    $value = $_SERVER['HTTP_' . $name] ?? '';
    return is_string($value) ? $value : '';
}

function isAuthentic(string $body): bool
{
    $key = base64_decode(substr((string) getenv('HANDLER_SECRET'), strlen('whsec_')), true);
    $sent = requestHeader('WEBHOOK_TIMESTAMP');
    if (!$key || abs(time() - (int) $sent) > MAX_AGE_SECONDS) {
        return false;
    }
    $mac = hash_hmac('sha256', requestHeader('WEBHOOK_ID') . ".$sent.$body", $key, true);
    foreach (explode(' ', requestHeader('WEBHOOK_SIGNATURE')) as $signature) {
        if (hash_equals('v1,' . base64_encode($mac), $signature)) {
            return true;
        }
    }
    return false;
}

function credit(PDO $db, string $body): void
{
    /** @var array{id: string, type: string, data: array{reference: ?string, amount: ?string, currency: ?string}} */
    $event = json_decode($body, true, flags: JSON_THROW_ON_ERROR);
    if ($event['type'] !== 'payment.completed') {
        return;
    }
    $payment = $event['data'];
    $db->exec('CREATE TABLE IF NOT EXISTS credits
        (event_id TEXT PRIMARY KEY, reference TEXT, amount TEXT, currency TEXT)');
    // The key makes a repeat a no-op. Do the rest of your work in this same transaction,
    // and only if a row was added. The amount stays text: a float would round it.
    $db->beginTransaction();
    $insert = $db->prepare('INSERT INTO credits VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING');
    assert($insert !== false); // PDO throws instead
    $insert->execute([$event['id'], $payment['reference'], $payment['amount'], $payment['currency']]);
    $db->commit();
}

// Until the work is done: with display_errors on, PHP would answer 200 even after a fatal error.
http_response_code(500);

$body = (string) file_get_contents('php://input');
if (isAuthentic($body)) {
    credit(new PDO((string) getenv('SHOP_DSN')), $body);
    http_response_code(204);
} else {
    http_response_code(401);
}
