//! The member that a mistyped label most likely meant.

/// Characters that are compared after the common prefix, which bounds the work for long labels.
const COMPARED: usize = 24;

/// The label fewest edits away. Letter case and surrounding spaces count only in a tie.
pub(crate) fn nearest<'a>(labels: impl Iterator<Item = &'a str>, wanted: &str) -> Option<&'a str> {
    let normal = |label: &str| label.trim().to_lowercase();
    let normal_wanted = normal(&wanted[..wanted.floor_char_boundary(1 << 16)]);
    let mut best = (usize::MAX, usize::MAX, None);
    for label in labels {
        let loose = edits(&normal(label), &normal_wanted);
        if loose <= best.0 {
            let exact = edits(label, wanted);
            if (loose, exact) < (best.0, best.1) {
                best = (loose, exact, Some(label));
            }
        }
    }
    best.2
}

fn edits(a: &str, b: &str) -> usize {
    let common =
        a.floor_char_boundary(a.bytes().zip(b.bytes()).take_while(|(a, b)| a == b).count());
    let (a, b) = (&a[common..], &b[common..]);
    let (a_head, a_rest) = a.split_at(a.floor_char_boundary(COMPARED));
    let (b_head, b_rest) = b.split_at(b.floor_char_boundary(COMPARED));
    strsim::osa_distance(a_head, b_head) + a_rest.len().abs_diff(b_rest.len())
}
