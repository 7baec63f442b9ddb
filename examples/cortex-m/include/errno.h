/* The errors that the core returns. A C library's own header serves as well. */
#define EAGAIN  11
#define ENOMEM  12
#define EACCES  13
#define EINVAL  22
#define ERANGE  34
#define EROFS   30
#define ENOSYS  38
#define EBADMSG 74
#define ESTALE  116
