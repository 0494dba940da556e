//! `$NAME` in place of a value, since hosting platforms choose their own variables' names.

use std::env;

/// The value of the variable that all of `text` names, as `$NAME`, `${NAME}` or `$(NAME)`. A text
/// that does not start with `$` stands for itself.
pub(super) fn expand(text: &str) -> Result<String, String> {
    let Some(rest) = text.strip_prefix('$') else { return Ok(text.to_owned()) };
    let inside = |open, close| rest.strip_prefix::<char>(open)?.strip_suffix::<char>(close);
    let name = inside('{', '}').or_else(|| inside('(', ')')).unwrap_or(rest);
    if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
        return Err(
            "no shell expands it; write one whole variable, as $NAME, ${NAME} or $(NAME). \
                    For a file whose name starts with $, put ./ before it"
                .into(),
        );
    }
    match env::var(name).unwrap_or_default().trim() {
        "" => Err(format!("the variable {name} is not set; set it, or write the value itself")),
        // As where one platform variable was meant to refer to another.
        value if value.starts_with('$') => {
            Err(format!("the variable {name} only names another; give it the value itself"))
        }
        value => Ok(value.to_owned()),
    }
}
