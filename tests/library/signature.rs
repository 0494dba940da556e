use std::time::Duration;

use base64::prelude::*;
use coinhook::{legacy, v2};
use jiff::Timestamp;

const MERCHANT: &str = "0123456789abcdef0123456789abcdef";
const SECRET: &str = "example-ipn-secret";
const BODY: &[u8] = b"amount1=25&amount2=0.25&buyer_name=CoinPayments+API&currency1=USD&currency2=LTCT\
&email=buyer%40example.com&fee=1.0E-5&invoice=order-1&ipn_id=00000000000000000000000000000001&ipn_mode=hmac\
&ipn_type=api&ipn_version=1.0&merchant=0123456789abcdef0123456789abcdef&net=0.24999&received_amount=0.25\
&received_confirms=3&status=100&status_text=Complete&txn_id=CPAA0000000000000000000001";
const HMAC: &str = "d2428ba52ec4f221f3cb5b64a7092731831d6b75e71ea08368a478e74f4d2f4d\
de2a0c8b52498287f47b2501da4d349ad7316467304dce5d508802c11947c3b5";

fn refusal(
    verifier: &legacy::Verifier,
    header: Option<&str>,
    body: &[u8],
) -> Option<legacy::VerifyError> {
    verifier.verify(header.map(str::as_bytes), body).err()
}

#[test]
fn the_ipn_vector_is_signed_and_verified() {
    assert_eq!(legacy::sign(SECRET, BODY).unwrap(), HMAC);
    let verifier = legacy::Verifier::new(MERCHANT, SECRET).unwrap();
    assert_eq!(refusal(&verifier, Some(HMAC), BODY), None);
    assert_eq!(refusal(&verifier, Some(&HMAC.to_uppercase()), BODY), None);
}

#[test]
fn each_way_an_ipn_fails_has_its_own_error() {
    use legacy::VerifyError::*;
    let verifier = legacy::Verifier::new(MERCHANT, SECRET).unwrap();
    assert_eq!(refusal(&verifier, None, BODY), Some(MissingSignature));
    for malformed in ["", &HMAC[..64], &HMAC.replace('d', "x"), &format!("{HMAC}00")] {
        assert_eq!(refusal(&verifier, Some(malformed), BODY), Some(MalformedSignature));
    }
    assert_eq!(refusal(&verifier, Some(HMAC), &[BODY, b"\n"].concat()), Some(Mismatch));
    assert_eq!(
        refusal(&legacy::Verifier::new("other", SECRET).unwrap(), Some(HMAC), BODY),
        Some(OtherMerchant)
    );
    assert_eq!(
        refusal(&legacy::Verifier::new("other", "wrong").unwrap(), Some(HMAC), BODY),
        Some(Mismatch)
    );
    assert_eq!(
        refusal(&verifier, None, format!("ipn_mode=httpauth&merchant={MERCHANT}").as_bytes()),
        Some(MissingSignature)
    );
}

#[test]
fn a_previous_secret_passes_and_an_empty_one_is_no_key() {
    let rotating = legacy::Verifier::new(MERCHANT, "new").unwrap().previous_secret(SECRET).unwrap();
    assert_eq!(refusal(&rotating, Some(HMAC), BODY), None);
    assert!(!format!("{rotating:?}").contains(SECRET));
    assert!(rotating.previous_secret("").is_err());
    assert!(legacy::Verifier::new(MERCHANT, " \n").is_err());
    assert!(v2::Signer::new("client", "").is_err());
}

const CLIENT: &str = "0123456789abcdef0123456789abcdef";
const URL: &str = "https://shop.example/hooks/cp?shop=7&x=a%20b";
const WEBHOOK: &str = r#"{"type":"InvoicePaid","note":"café"}"#;
const SIGNATURE: &str = "T1NdELA59XuiPyZUcpNEsqzl8jCJU+vI8zAdJk3DoKU=";

fn then() -> Timestamp {
    "2026-01-02T03:04:05Z".parse().unwrap()
}

fn headers(signature: &str) -> v2::Headers {
    v2::Headers::from_fn(|name| match name {
        "X-CoinPayments-Client" => Some(CLIENT),
        "X-CoinPayments-Timestamp" => Some("2026-01-02T03:04:05"),
        _ => Some(signature),
    })
}

#[test]
fn the_new_platforms_vectors_are_reproduced() {
    let captured = "ew0KICAidHlwZSI6ICJJbnZvaWNlQ3JlYXRlZCIsDQogICJ1c2VyRW1haWwiOiAic2hvcFx1MDAyQmNwQGV4YW1wbGUuY29tIg0KfQ==";
    let captured = BASE64_STANDARD.decode(captured).unwrap();
    let wallets = "https://a-api.coinpayments.net/api/v2/merchant/wallets";
    let vectors: [(_, _, _, &[u8], _); 4] = [
        (
            "ZXhhbXBsZS1zZWNyZXQ=",
            "POST",
            "http://localhost:9004/hooks/cp",
            &captured,
            "cqATcOoSLv3a8LAWa+8hB+fbyUShTu8x0dz4jXnfN+c=",
        ),
        ("test-secret", "POST", URL, WEBHOOK.as_bytes(), SIGNATURE),
        (
            "test-secret",
            "GET",
            &format!("{wallets}?skip=0&take=1"),
            b"",
            "k4iI5+yoST7AzZrlP2Kz/kpTMKqYRM0aecWlGa9OyN8=",
        ),
        (
            "test-secret",
            "POST",
            wallets,
            br#"{"currency":"1002","label":"test"}"#,
            "XwS4tzQTZOpr6odcpfeY7CCiDJyExH2jBLlcKa8dXlM=",
        ),
    ];
    for (secret, method, url, body, signature) in vectors {
        assert_eq!(
            v2::Signer::new(CLIENT, secret).unwrap().sign(method, url, body, then()),
            headers(signature)
        );
        let verified = v2::Verifier::new(CLIENT, secret, ["https://other.example/", url])
            .unwrap()
            .verify(&headers(signature), body, then());
        assert_eq!(verified.is_ok(), method == "POST");
    }
}

#[test]
fn each_way_a_webhook_fails_has_its_own_error() {
    use v2::VerifyError::*;
    let verifier = |client, secret, url: &str| v2::Verifier::new(client, secret, [url]).unwrap();
    let refusal = |verifier: v2::Verifier, signature, seconds| {
        verifier
            .verify(
                &headers(signature),
                WEBHOOK.as_bytes(),
                then() + jiff::SignedDuration::from_secs(seconds),
            )
            .err()
    };
    let right = || verifier(CLIENT, "test-secret", URL);
    assert_eq!(refusal(right(), SIGNATURE, 300), None);
    assert_eq!(refusal(right(), SIGNATURE, 301), Some(Stale(Duration::from_secs(301))));
    assert_eq!(refusal(right(), SIGNATURE, -301), Some(Stale(Duration::from_secs(301))));
    assert_eq!(refusal(right().max_age(None), SIGNATURE, 9999), None);
    assert_eq!(refusal(right(), "20emw+4RfIda6MME2vPPXo9kmeKY2q7o0uHktnK5In0=", 0), Some(Obsolete));
    assert_eq!(refusal(right(), "abc", 0), Some(MalformedSignature));
    assert_eq!(
        refusal(verifier(CLIENT, "test-secret", &URL.replace("%20", "+")), SIGNATURE, 0),
        Some(Mismatch)
    );
    assert_eq!(refusal(verifier("other", "test-secret", URL), SIGNATURE, 0), Some(OtherClient));
    assert_eq!(refusal(verifier("other", "wrong", URL), SIGNATURE, 0), Some(UnknownClient));
    assert_eq!(
        refusal(verifier("01234567-89AB-CDEF-0123-456789ABCDEF", "test-secret", URL), SIGNATURE, 0),
        None
    );
    assert_eq!(
        refusal(verifier(CLIENT, "new", URL).previous_secret("test-secret").unwrap(), SIGNATURE, 0),
        None
    );
    assert!(matches!(right().verify(&v2::Headers::default(), b"", then()), Err(MissingHeader(_))));
}
