pub fn draw(_dot: &str) -> Option<String> {
    None
}
