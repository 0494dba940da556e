//! TLS toward PostgreSQL, under libpq's options.

use std::sync::Arc;

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
    version::{TLS12, TLS13},
};
use tokio_postgres::config::SslMode;
use x509_cert::{
    Certificate,
    der::{Decode, Encode},
    spki::SubjectPublicKeyInfoOwned,
};

use super::url::Parameters;

/// How much of the server's certificate is checked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Check {
    Nothing,
    Issuer,
    IssuerAndName,
}

const MODES: [(&str, (SslMode, Check)); 7] = [
    ("disable", (SslMode::Disable, Check::Nothing)),
    ("allow", (SslMode::Prefer, Check::Nothing)),
    ("prefer", (SslMode::Prefer, Check::Nothing)),
    ("require", (SslMode::Require, Check::Nothing)),
    // Node's word for `require`.
    ("no-verify", (SslMode::Require, Check::Nothing)),
    ("verify-ca", (SslMode::Require, Check::Issuer)),
    ("verify-full", (SslMode::Require, Check::IssuerAndName)),
];

pub(super) fn read(url: &mut Parameters) -> Result<(SslMode, ClientConfig), String> {
    let (mode, check) = url.choice("sslmode", &MODES)?.unwrap_or((SslMode::Prefer, Check::Nothing));
    let (mode, check, trusted) = match url.take("sslrootcert").as_deref() {
        _ if mode == SslMode::Disable => (mode, check, Vec::new()),
        None if check == Check::Nothing => (mode, check, Vec::new()),
        // Anyone can get a certificate from a public CA, so without the name it proves nothing.
        None | Some("system") => {
            (SslMode::Require, Check::IssuerAndName, rustls_native_certs::load_native_certs().certs)
        }
        Some(file) => {
            (SslMode::Require, check.max(Check::Issuer), certificates("sslrootcert", file)?)
        }
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(trusted.iter().cloned());
    if check != Check::Nothing && roots.is_empty() {
        return Err("found no CA certificate; point sslrootcert at a PEM file".into());
    }

    let oldest = [("TLSv1", false), ("TLSv1.1", false), ("TLSv1.2", false), ("TLSv1.3", true)];
    let only_newest = url.choice("ssl_min_protocol_version", &oldest)?.unwrap_or(false);
    let versions = if only_newest { vec![&TLS13] } else { vec![&TLS13, &TLS12] };
    let provider = crypto::aws_lc_rs::default_provider();
    let algorithms = provider.signature_verification_algorithms;
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_protocol_versions(&versions)
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(CertificateVerifier {
            check,
            roots,
            trusted,
            algorithms,
        }));
    let mut config = match (url.take("sslcert"), url.take("sslkey")) {
        (None, None) => builder.with_no_client_auth(),
        (Some(chain), Some(key)) => {
            // The parser's own error can quote a line of the key.
            let key = PrivateKeyDer::from_pem_file(key)
                .map_err(|_| "cannot read sslkey; it must be a PEM file with no password")?;
            (builder.with_client_auth_cert(certificates("sslcert", &chain)?, key))
                .map_err(|error| format!("cannot use sslcert with sslkey: {error}"))?
        }
        _ => return Err("sslcert and sslkey go together; set both".into()),
    };
    // `sslnegotiation=direct` needs it.
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok((mode, config))
}

fn certificates(option: &str, file: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    CertificateDer::pem_file_iter(file)
        .and_then(Iterator::collect)
        .map_err(|error| format!("cannot read {option} {file}: {error}"))
}

#[derive(Debug)]
struct CertificateVerifier {
    check: Check,
    roots: RootCertStore,
    /// The certificates that `roots` were made from.
    trusted: Vec<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for CertificateVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.check == Check::Nothing {
            return Ok(ServerCertVerified::assertion());
        }
        let parsed = ParsedCertificate::try_from(certificate)?;
        let all = self.algorithms.all;
        match verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &self.roots,
            intermediates,
            now,
            all,
        ) {
            // OpenSSL marks a self-signed certificate as a CA's, which rustls takes from no
            // server. libpq takes it if it is the very one that is trusted.
            Err(Error::InvalidCertificate(CertificateError::Other(_)))
                if self.trusted.contains(certificate) => {}
            issued => issued?,
        }
        if self.check == Check::IssuerAndName {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    // These two are checked even where the certificate is not: channel binding ties the login to
    // the certificate, which proves nothing unless the server has its key. rustls's own checks
    // would refuse the X.509 v1 certificates that many servers have.

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(certificate)?.subject_public_key;
        let known =
            self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signature.scheme);
        let is_signed = known.flat_map(|(_, algorithms)| *algorithms).any(|algorithm| {
            algorithm.verify_signature(key.raw_bytes(), message, signature.signature()).is_ok()
        });
        is_signed
            .then(HandshakeSignatureValid::assertion)
            .ok_or(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(certificate)?.to_der().map_err(|_| CertificateError::BadEncoding)?;
        crypto::verify_tls13_signature_with_raw_key(
            message,
            &key.into(),
            signature,
            &self.algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn public_key(certificate: &CertificateDer<'_>) -> Result<SubjectPublicKeyInfoOwned, Error> {
    let parsed = Certificate::from_der(certificate).map_err(|_| CertificateError::BadEncoding)?;
    Ok(parsed.tbs_certificate.subject_public_key_info)
}
