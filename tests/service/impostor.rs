//! A PostgreSQL server that shows a certificate must have its key, even where no CA is checked.

use std::{
    io::{Read, Write},
    net::TcpListener,
    sync::Arc,
};

use rustls::{
    ServerConfig, ServerConnection, Stream, SupportedProtocolVersion,
    crypto::aws_lc_rs,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::{CertifiedKey, SingleCertAndKey},
    version::{TLS12, TLS13},
};

use crate::support::*;

/// Whether `coinhook status` begins to log in to a server that signs with this key.
async fn logs_in(service: &Service, key: &str, version: &'static SupportedProtocolVersion) -> bool {
    let provider = Arc::new(aws_lc_rs::default_provider());
    let key = PrivateKeyDer::from_pem_file(service.path(key)).unwrap();
    let certificate = CertificateDer::from_pem_file(service.path("server.crt")).unwrap();
    let pair =
        CertifiedKey::new(vec![certificate], provider.key_provider.load_private_key(key).unwrap());
    let config = ServerConfig::builder_with_provider(provider).with_protocol_versions(&[version]);
    let config = config.unwrap().with_no_client_auth();
    let config = config.with_cert_resolver(Arc::new(SingleCertAndKey::from(pair)));

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let server = std::thread::spawn(move || {
        let (mut socket, _) = listener.accept().unwrap();
        socket.read_exact(&mut [0; 8]).unwrap();
        socket.write_all(b"S").unwrap();
        let mut session = ServerConnection::new(config.into()).unwrap();
        Stream::new(&mut session, &mut socket).read_exact(&mut [0; 8]).is_ok()
    });
    let url = format!("postgres://u:p@{address}/d?sslmode=require&channel_binding=require");
    Output::of(service.command(&["status"]).env("COINHOOK_DATABASE", url)).await;
    server.join().unwrap()
}

#[tokio::test]
#[ignore = "needs OpenSSL; run scripts/test"]
async fn the_handshakes_signature_is_checked_even_with_an_x509_v1_certificate() {
    for algorithm in ["RSA", "EC -pkeyopt ec_paramgen_curve:P-256"] {
        let service = Service::new();
        let script = format!(
            "for name in own other; do openssl genpkey -quiet -algorithm {algorithm} -out $name.key; done
             openssl req -new -key own.key -subj /CN=db | openssl x509 -req -key own.key -out server.crt"
        );
        service.shell(&script).await;
        for version in [&TLS12, &TLS13] {
            assert!(logs_in(&service, "own.key", version).await, "{algorithm} {version:?}");
            assert!(!logs_in(&service, "other.key", version).await, "{algorithm} {version:?}");
        }
    }
}
