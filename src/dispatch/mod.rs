//! Choosing handlers by type and status.
//!
//! A [`Dispatcher`] takes an [`Ipn`](crate::legacy::Ipn), a [`Webhook`](crate::v2::Webhook) or an
//! [`Event`](crate::Event), and the same selectors fit all three.
//!
//! Handlers belong to named groups. Every group gets each message, and within a group only the
//! most specific match runs. Status is compared first, then type:
//!
//! | | Most specific | | | Least |
//! |---|---|---|---|---|
//! | Status | exact code | `reversed` | class | unset |
//! | Type | IPN type | kind | | any |

mod dispatcher;
pub(crate) mod selector;
pub(crate) mod table;

pub use self::{
    dispatcher::{Dispatcher, Handled, NoHandler},
    selector::{Routable, Selector, Subject},
    table::{DuplicateRoute, Route},
};
