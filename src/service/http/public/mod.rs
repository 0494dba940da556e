//! The public routes: notifications, and health.

mod actix;
mod receive;

use std::sync::Arc;

use tokio::sync::Semaphore;

use crate::payment::Platform;
use crate::service::{intake::refused::Budget, operations::Instance};

pub(crate) use self::receive::{PROBE_ANSWER, SANDBOX_PROBE_ANSWER};

const WEBHOOK_PATH: &str = "webhook";

/// What the public routes share, across all of a server's threads.
pub(crate) struct Public {
    instance: Arc<Instance>,
    refusals: Budget,
    large_bodies: Semaphore,
}

impl Public {
    pub(crate) fn new(instance: Arc<Instance>) -> Arc<Self> {
        let large_bodies = Semaphore::new(actix::MAX_LARGE_BODIES);
        Arc::new(Self { instance, refusals: Budget::new(), large_bodies })
    }

    /// The platform whose route these parts of a path are. Some sites name the user in a path below
    /// the IPN route.
    fn route(&self, path: &[&str]) -> Option<Platform> {
        if path == [WEBHOOK_PATH] {
            return Some(Platform::V2);
        }
        path.starts_with(&parts(&self.instance.settings.ipn_path)).then_some(Platform::Legacy)
    }

    /// The same, behind whatever prefix an application has put the routes.
    fn route_behind_prefix(&self, path: &[&str]) -> Option<Platform> {
        // Every path is below an `ipn_path` of "/".
        if self.instance.settings.ipn_path.is_empty() && path.ends_with(&[WEBHOOK_PATH]) {
            return Some(Platform::V2);
        }
        (0..=path.len()).find_map(|prefix| self.route(&path[prefix..]))
    }
}

/// Slashes are not significant and nothing redirects, since a redirected POST arrives as a GET.
fn parts(path: &str) -> Vec<&str> {
    path.split('/').filter(|part| !part.is_empty()).collect()
}
